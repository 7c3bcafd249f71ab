package members

import (
	"context"
	"encoding/hex"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/fault"
)

// Invite is an invite that has not been used. Only the hash of its code is stored.
type Invite struct {
	Hash    account.Hash `json:"-"`
	ID      string       `json:"id"`
	Created time.Time    `json:"created"`
}

// InviteID names an invite in lists, and cannot be turned back into its code.
func InviteID(hash account.Hash) string { return hex.EncodeToString(hash[:4]) }

// Invites lists the unused invites, newest first.
func (s *Service) Invites(ctx context.Context) ([]Invite, error) {
	invites, err := s.Store.Invites(ctx)
	for i := range invites {
		invites[i].ID = InviteID(invites[i].Hash)
	}
	return append([]Invite{}, invites...), err
}

// Invite returns a code that is good for one account, and its id.
func (s *Service) Invite(ctx context.Context) (code, id string, err error) {
	code, err = account.NewInvite(ctx, s.Store)
	return code, InviteID(account.HashOf(code)), err
}

// RevokeInvite deletes an unused invite, given as its id or its code.
func (s *Service) RevokeInvite(ctx context.Context, which string) error {
	invites, err := s.Invites(ctx)
	if err != nil {
		return err
	}
	which = strings.TrimSpace(which)
	for _, invite := range invites {
		if strings.EqualFold(invite.ID, which) || invite.Hash == account.HashOf(strings.ToUpper(which)) {
			_, err := s.Store.SpendInvite(ctx, invite.Hash)
			return err
		}
	}
	return fault.New(fault.NotFound, "no-such-invite", "No unused invite has that id or code.")
}
