package main

import (
	"context"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/server/config"
)

type invitesCmd struct {
	Create invitesCreateCmd `cmd:"" help:"Print an invite code with which one account can be made."`
	List   invitesListCmd   `cmd:"" help:"List the ids of the unused invites. Their codes are not stored."`
	Revoke invitesRevokeCmd `cmd:"" help:"Revoke an unused invite."`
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
	Invite string `arg:"" help:"The invite's id or its code."`
	config.Storage
}

func (cmd *invitesRevokeCmd) Run(ctx context.Context) error {
	return withMembers(ctx, cmd.Storage, func(s *members.Service) error { return s.RevokeInvite(ctx, cmd.Invite) })
}
