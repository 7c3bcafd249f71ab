package main

import (
	"context"
	"time"

	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
)

type issuerCmd struct {
	RotateKey issuerRotateKeyCmd `cmd:"" help:"Sign with a new key from now on, and print its id. Works while the server runs."`
}

type issuerRotateKeyCmd struct {
	Grace time.Duration `default:"24h" help:"How long tokens signed with the old key keep working. Give 0s if the key has leaked."`
	config.Storage
}

func (cmd *issuerRotateKeyCmd) Run(ctx context.Context, c *console) error {
	return withOffline(ctx, cmd.Storage, func(s server.Offline) error {
		kid, err := s.Issuer.Rotate(ctx, cmd.Grace)
		if err != nil {
			return err
		}
		return c.print(kid)
	})
}
