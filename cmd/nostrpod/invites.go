package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
)

type invitesCmd struct {
	Create invitesCreateCmd `cmd:"" help:"Print a code that is good for one account. Works while the server runs."`
}

type invitesCreateCmd struct{ config.Storage }

func (cmd *invitesCreateCmd) Run(ctx context.Context, c *console) error {
	return withExistingStore(ctx, cmd.Storage, func(db *store.DB) error {
		code, err := account.NewInvite(ctx, accountdb.New(db))
		if err != nil {
			return err
		}
		return c.print(code)
	})
}

// withExistingStore refuses a folder that no server has used: it is mistyped.
func withExistingStore(ctx context.Context, storage config.Storage, work func(*store.DB) error) error {
	if _, err := os.Stat(filepath.Join(storage.Data, store.FileName)); err != nil {
		return fmt.Errorf("%w; name the server's data folder with --data", err)
	}
	db, err := store.Open(ctx, storage.Data)
	if err != nil {
		return err
	}
	return errors.Join(work(db), db.Close())
}
