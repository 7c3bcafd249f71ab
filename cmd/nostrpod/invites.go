package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
)

type invitesCmd struct {
	Create invitesCreateCmd `cmd:"" help:"Print a code that is good for one account."`
	List   invitesListCmd   `cmd:"" help:"List the unused invites by id. Their codes are not kept."`
	Revoke invitesRevokeCmd `cmd:"" help:"Take back an unused invite."`
}

type invitesCreateCmd struct{ config.Storage }

func (cmd *invitesCreateCmd) Run(ctx context.Context, c *console) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error {
		code, id, err := s.Invite(ctx)
		if err != nil {
			return err
		}
		c.say("Made the invite %s. Its code is shown only now.", id)
		return c.print(code)
	})
}

type invitesListCmd struct{ listFlags }

func (cmd *invitesListCmd) Run(ctx context.Context, c *console) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error {
		invites, err := s.Invites(ctx)
		if err != nil {
			return err
		}
		return printList(c, cmd.listFlags, invites, func(i members.Invite) []string { return []string{i.ID, i.Created.Format(time.DateOnly)} })
	})
}

type invitesRevokeCmd struct {
	Invite string `arg:"" help:"Its id or its code."`
	config.Storage
}

func (cmd *invitesRevokeCmd) Run(ctx context.Context) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error { return s.RevokeInvite(ctx, cmd.Invite) })
}

// withExistingStore refuses a folder that no server has used: it is mistyped.
func withExistingStore(ctx context.Context, storage config.Storage, work func(*store.DB) error) error {
	if _, err := os.Stat(filepath.Join(storage.Data, store.FileName)); err != nil && storage.Database == "" {
		return fmt.Errorf("%w; name the server's data folder with --data", err)
	}
	db, err := server.OpenStore(ctx, storage)
	if err != nil {
		return err
	}
	return errors.Join(work(db), db.Close())
}
