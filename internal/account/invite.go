package account

import (
	"context"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/fault"
)

// Invites keeps invites.
type Invites interface {
	AddInvite(ctx context.Context, invite Hash) error
	// AddFoundingInvite stores an invite for the first account, and adds nothing once there is
	// an account. Each node prints its own, so all of them stay valid until one is used.
	AddFoundingInvite(ctx context.Context, invite Hash) (added bool, err error)
}

// NewInvite returns a code that is good for one account.
func NewInvite(ctx context.Context, invites Invites) (string, error) {
	code, hash := newSecret("")
	return code, invites.AddInvite(ctx, hash)
}

// FoundingInvite returns a code for a server's first account, or "" if it has
// one. Only a hash is stored, so each start needs a new code.
func FoundingInvite(ctx context.Context, invites Invites) (string, error) {
	code, hash := newSecret("")
	if added, err := invites.AddFoundingInvite(ctx, hash); !added || err != nil {
		return "", err
	}
	return code, nil
}

func (s *Service) spendInvite(ctx context.Context, code string) error {
	if s.Policy != ByInvite {
		return nil
	}
	found, err := s.Store.SpendInvite(ctx, HashOf(strings.ToUpper(strings.TrimSpace(code))))
	if err == nil && !found {
		return fault.New(fault.Denied, "invite-unknown", "The invite is unknown or has been used. Ask the operator for another.")
	}
	return err
}
