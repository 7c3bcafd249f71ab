// Package profilecopy keeps the name, picture and description in a WebID profile
// equal to those in a kind 0, for accounts that ask for it.
package profilecopy

import (
	"context"
	"errors"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/epoch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// interval is how often the store is watched. Events also come from other
// processes, and go by expiry, so the relay could not tell of them all.
const interval = 500 * time.Millisecond

// Copy is an account's wish, and how far it has been met.
type Copy struct {
	Account podfs.Name
	Key     didresolver.Key
	// Version identifies the kind 0 that is stored now, and is zero for none.
	Version int64
	// Copied is what was last written to the profile.
	Copied Fields
}

// Store keeps the wishes.
type Store interface {
	// Start makes the account's Copy due.
	Start(ctx context.Context, name podfs.Name, key didresolver.Key) error
	Stop(ctx context.Context, name podfs.Name) error
	// Of returns nil if the account has not asked.
	Of(ctx context.Context, name podfs.Name) (*Copy, error)
	// Due names the accounts whose kind 0 has changed since Done.
	Due(ctx context.Context) ([]podfs.Name, error)
	Done(ctx context.Context, c Copy) error
}

// Service does the copying.
type Service struct {
	Store  Store
	Events didresolver.Events
	// Watch returns what ends when any kind 0 comes or goes.
	Watch func() (current func() epoch.Epoch, stop func())
	// Exclude waits until no other node is copying, and keeps them from it.
	Exclude  func(context.Context) (release func(), err error)
	Accounts *account.Service
	Log      *slog.Logger

	mu sync.Mutex
}

// inTurn keeps a copy from landing after its account has said stop.
func (s *Service) inTurn(ctx context.Context, work func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	release, err := s.Exclude(ctx)
	if err != nil {
		return err
	}
	defer release()
	return work()
}

// Start copies from the key that began the session, or else the account's first,
// now and after each change.
func (s *Service) Start(ctx context.Context, by account.Session) error {
	keys, err := s.Accounts.NostrKeys(ctx, by.Account)
	if err != nil {
		return err
	}
	if len(keys) == 0 {
		return problem.New(http.StatusConflict, "This account has no Nostr key whose profile could be copied. Link one first.")
	}
	key, signed := by.Via.Key()
	if !signed || !slices.Contains(keys, key) {
		key = keys[0]
	}
	return s.inTurn(ctx, func() error {
		if err := s.Store.Start(ctx, by.Account, key); err != nil {
			return err
		}
		if err := s.update(ctx, by.Account); err != nil {
			return errors.Join(err, s.Store.Stop(ctx, by.Account))
		}
		return nil
	})
}

// Stop leaves in the profile what has been copied.
func (s *Service) Stop(ctx context.Context, name podfs.Name) error {
	return s.inTurn(ctx, func() error { return s.Store.Stop(ctx, name) })
}

// On reports whether an account's profile follows a key that is still its own.
func (s *Service) On(ctx context.Context, name podfs.Name) (bool, error) {
	c, err := s.Store.Of(ctx, name)
	if c == nil {
		return false, err
	}
	return s.Accounts.Stands(ctx, name, account.ViaKey(c.Key))
}

// Run copies until ctx ends. One node at a time is enough.
func (s *Service) Run(ctx context.Context) {
	current, stop := s.Watch()
	defer stop()
	ticker := time.NewTicker(interval)
	defer ticker.Stop()
	for seen := epoch.Epoch(0); ; {
		select {
		case <-ctx.Done():
			return
		case <-ticker.C:
		}
		if now := current(); !seen.IsCurrent(now) {
			if err := s.updateDue(ctx); err == nil {
				seen = now
			} else if ctx.Err() == nil {
				s.Log.ErrorContext(ctx, "cannot copy Nostr profiles", "error", err)
			}
		}
	}
}

// updateDue fails only for what is worth another try.
func (s *Service) updateDue(ctx context.Context) error {
	due, err := s.Store.Due(ctx)
	for _, name := range due {
		failure := s.inTurn(ctx, func() error { return s.update(ctx, name) })
		if _, refused := problem.From(failure); refused {
			s.Log.WarnContext(ctx, "a WebID profile does not take the copy of its Nostr profile", "account", name, "reason", failure)
		} else {
			err = errors.Join(err, failure)
		}
	}
	return err
}

var errUnchanged = errors.New("there is nothing to write")

func (s *Service) update(ctx context.Context, name podfs.Name) error {
	c, err := s.Store.Of(ctx, name)
	if c == nil {
		return err
	}
	// A key that was revoked, perhaps as stolen, writes to the profile no more.
	if stands, err := s.Accounts.Stands(ctx, name, account.ViaKey(c.Key)); err != nil {
		return err
	} else if !stands {
		return s.Store.Stop(ctx, name)
	}
	event, err := s.Events.Latest(ctx, c.Key, nostr.KindProfileMetadata)
	if err != nil {
		return err
	}
	fields, pods := fieldsOf(c.Key, event), s.Accounts.Pods
	err = pods.EditProfile(ctx, name, func(g *rdf.Graph) error {
		if !fields.write(g, pods.WebID(name), c.Copied) {
			return errUnchanged
		}
		return nil
	})
	// The pod would refuse again, so that waits for the next kind 0.
	if _, refused := problem.From(err); refused {
		return errors.Join(err, s.Store.Done(ctx, *c))
	}
	if err != nil && !errors.Is(err, errUnchanged) {
		return err
	}
	c.Copied = fields
	return s.Store.Done(ctx, *c)
}
