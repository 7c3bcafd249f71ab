// Package profilecopy keeps the name, picture and description in a WebID profile
// equal to those in a kind 0, for accounts that ask for it.
package profilecopy

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"sync"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/epoch"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// pollInterval is how often the store is checked for a changed kind 0. The relay cannot
// announce every change, because other processes store events too, and events expire.
const pollInterval = 500 * time.Millisecond

// Copy records that an account's profile follows a key, and what has been copied so far.
type Copy struct {
	Account podfs.Name
	Key     didresolver.Key
	// Version identifies the kind 0 that is stored now, and is zero for none.
	Version int64
	// Copied is what was last written to the profile.
	Copied Fields
}

// Store keeps one Copy for each account that has turned copying on.
type Store interface {
	// Start turns copying on, and marks the account as due.
	Start(ctx context.Context, name podfs.Name, key didresolver.Key) error
	Stop(ctx context.Context, name podfs.Name) error
	// Get returns nil if the account has not turned copying on.
	Get(ctx context.Context, name podfs.Name) (*Copy, error)
	// Due lists the accounts whose kind 0 has changed since the last call to Done.
	Due(ctx context.Context) ([]podfs.Name, error)
	// Done records that the kind 0 with c.Version needs no more work.
	Done(ctx context.Context, c Copy) error
}

// Service does the copying.
type Service struct {
	Store  Store
	Events didresolver.Events
	// Watch returns a function whose epoch changes whenever a kind 0 is stored or removed.
	Watch func() (current func() epoch.Epoch, stop func())
	// Lock takes a lock that all nodes share, so that only one copies at a time.
	Lock     func(context.Context) (release func(), err error)
	Accounts *account.Service
	Log      *slog.Logger

	mu sync.Mutex
}

// withLock runs work while no other copy, Start or Stop runs on any node. Without the lock, a
// copy could be written after its account had turned copying off.
func (s *Service) withLock(ctx context.Context, work func() error) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	release, err := s.Lock(ctx)
	if err != nil {
		return err
	}
	defer release()
	return work()
}

// Start turns copying on and makes the first copy. It follows the key that the session signed
// in with, or else the account's first key.
func (s *Service) Start(ctx context.Context, by account.Session) error {
	keys, err := s.Accounts.NostrKeys(ctx, by.Account)
	if err != nil {
		return err
	}
	if len(keys) == 0 {
		return fault.New(fault.Conflict, "no-nostr-key", "This account has no Nostr key whose profile could be copied. Link one first.")
	}
	key, signed := by.Via.Key()
	if !signed || !slices.Contains(keys, key) {
		key = keys[0]
	}
	return s.withLock(ctx, func() error {
		if err := s.Store.Start(ctx, by.Account, key); err != nil {
			return err
		}
		if err := s.update(ctx, by.Account); err != nil {
			return errors.Join(err, s.Store.Stop(readset.Waive(ctx), by.Account))
		}
		return nil
	})
}

// Stop turns copying off. What has been copied stays in the profile.
func (s *Service) Stop(ctx context.Context, name podfs.Name) error {
	return s.withLock(ctx, func() error { return s.Store.Stop(ctx, name) })
}

// Enabled reports whether an account's profile follows a key that is still its own.
func (s *Service) Enabled(ctx context.Context, name podfs.Name) (bool, error) {
	c, err := s.Store.Get(ctx, name)
	if c == nil {
		return false, err
	}
	return s.Accounts.SignsIn(ctx, name, account.ViaKey(c.Key))
}

// Run copies until ctx ends. One node at a time is enough.
func (s *Service) Run(ctx context.Context) {
	current, stop := s.Watch()
	defer stop()
	// handled advances only after a round without errors, so a failed copy is tried
	// again at the next tick even if no kind 0 has changed.
	var handled epoch.Epoch
	jobs.Run(ctx, s.Log, jobs.Job{Name: "copy Nostr profiles", Every: pollInterval, Run: func(ctx context.Context) error {
		now := current()
		if handled.IsCurrent(now) {
			return nil
		}
		if err := s.updateDue(ctx); err != nil {
			return err
		}
		handled = now
		return nil
	}})
}

// updateDue copies every profile that is due. It returns the errors that another try may
// overcome, and only logs final refusals.
func (s *Service) updateDue(ctx context.Context) error {
	due, err := s.Store.Due(ctx)
	for _, name := range due {
		failure := s.withLock(ctx, func() error { return s.update(ctx, name) })
		if fault.IsFinal(failure) {
			s.Log.WarnContext(ctx, "a WebID profile does not take the copy of its Nostr profile", "account", name, "reason", failure)
		} else {
			err = errors.Join(err, failure)
		}
	}
	return err
}

var errUnchanged = errors.New("there is nothing to write")

func (s *Service) update(ctx context.Context, name podfs.Name) error {
	c, err := s.Store.Get(ctx, name)
	if c == nil {
		return err
	}
	// A key that was revoked may have been stolen, so it must not change the profile.
	if valid, err := s.Accounts.SignsIn(ctx, name, account.ViaKey(c.Key)); err != nil {
		return err
	} else if !valid {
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
	// The pod would refuse these fields again, so wait for the next kind 0. If that cannot
	// be recorded, return only the store's error, which makes the caller try again.
	if fault.IsFinal(err) {
		return cmp.Or(s.Store.Done(ctx, *c), err)
	}
	if err != nil && !errors.Is(err, errUnchanged) {
		return err
	}
	c.Copied = fields
	return s.Store.Done(ctx, *c)
}
