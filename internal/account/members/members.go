// Package members lets an operator manage accounts, invites and bans. The admin page and
// the commands both call it.
package members

import (
	"context"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// Store keeps accounts and invites.
type Store interface {
	account.Invites
	// SearchMembers returns the accounts whose name or e-mail address contains text. They are
	// sorted by name, starting past after.
	SearchMembers(ctx context.Context, text string, after podfs.Name, limit int) ([]Member, error)
	KeysOf(ctx context.Context, name podfs.Name) ([]didresolver.Key, error)
	Totals(ctx context.Context) (Totals, error)
	DeleteAccount(ctx context.Context, name podfs.Name) error

	Invites(ctx context.Context) ([]Invite, error)
	SpendInvite(ctx context.Context, invite account.Hash) (found bool, err error)
}

// Rules keeps the relay's lists.
type Rules interface {
	Rules(context.Context) (events.Rules, error)
	ChangeRules(context.Context, events.RuleChange) error
}

// Service acts with the operator's authority. Its callers decide who has that.
type Service struct {
	Store Store
	Pods  *podfs.Pods
	Rules Rules
}

// Member is an account as the operator sees it.
type Member struct {
	Name    podfs.Name `json:"name"`
	WebID   webid.ID   `json:"webId"`
	Email   string     `json:"email,omitempty"`
	Created time.Time  `json:"created"`
	// Keys are the Nostr keys that their holders have linked to the account.
	Keys []didresolver.Key `json:"keys"`
	podfs.Usage
}

// Totals are sums over all accounts.
type Totals struct {
	Accounts int64 `json:"accounts"`
	Bytes    int64 `json:"bytes"`
}

// List returns up to limit members whose name or e-mail address contains text. They are
// sorted by name, starting past after.
func (s *Service) List(ctx context.Context, text string, after podfs.Name, limit int) ([]Member, error) {
	list, err := s.Store.SearchMembers(ctx, text, after, limit)
	if err != nil {
		return nil, err
	}
	for i := range list {
		m := &list[i]
		m.WebID = s.Pods.WebID(m.Name)
		if m.Keys, err = s.Store.KeysOf(ctx, m.Name); err != nil {
			return nil, err
		}
		// The account may have been deleted just now.
		if m.Usage, err = s.Pods.Usage(ctx, m.Name); err != nil && !errors.Is(err, podfs.ErrNoPod) {
			return nil, err
		}
	}
	return list, nil
}

// SetQuota changes a pod's quota, with effect from the next request.
func (s *Service) SetQuota(ctx context.Context, name podfs.Name, quota Quota) error {
	return asNoSuchAccount(name, s.Pods.SetQuota(ctx, name, int64(quota)))
}

// Delete removes an account with its pod, keys, sessions and apps, in one transaction. Its
// events stay on the relay.
func (s *Service) Delete(ctx context.Context, name podfs.Name) error {
	return asNoSuchAccount(name, s.Pods.Delete(ctx, name, func(ctx context.Context) error { return s.Store.DeleteAccount(ctx, name) }))
}

func asNoSuchAccount(name podfs.Name, err error) error {
	if errors.Is(err, podfs.ErrNoPod) {
		return fault.New(fault.NotFound, "no-such-account", "There is no account named %q.", name)
	}
	return err
}
