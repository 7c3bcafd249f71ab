package certdb

import (
	"context"
	"crypto/rand"
	"errors"
	"log/slog"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/store"
)

const (
	// lockLifetime is how long a lock lasts without renewal, and so how long a dead node's
	// lock blocks the others.
	lockLifetime = 30 * time.Second
	renewEvery   = lockLifetime / 4
	lockRetry    = 250 * time.Millisecond
)

// Lock implements certmagic.Locker.
func (s *Storage) Lock(ctx context.Context, name string) error {
	for {
		if taken, err := s.TryLock(ctx, name); taken || err != nil {
			return err
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(lockRetry):
		}
	}
}

// TryLock implements certmagic.TryLocker.
func (s *Storage) TryLock(ctx context.Context, name string) (taken bool, err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.held == nil {
		return false, store.ErrClosed
	}
	// Read first, so that waiting for a lock does not cost a write at every try. The wait can
	// last days if the certificate authority is slow.
	now, holder := time.Now(), rand.Text()
	busy, err := s.db.One(ctx, store.OneColumn[string], `SELECT name FROM acme_locks WHERE name = ? AND expires_at > ?`, name, now.Unix())
	if busy != nil || err != nil || s.held[name] != nil {
		return false, err
	}
	taken, err = s.db.Change(ctx, `INSERT INTO acme_locks VALUES (?, ?, ?)
		ON CONFLICT (name) DO UPDATE SET holder = excluded.holder, expires_at = excluded.expires_at WHERE acme_locks.expires_at <= ?`,
		name, holder, now.Add(lockLifetime).Unix(), now.Unix())
	if taken {
		s.held[name] = s.renewUntilUnlocked(context.WithoutCancel(ctx), name, holder)
	}
	return taken, err
}

// renewUntilUnlocked renews a lock in the background, and returns the function that releases it.
func (s *Storage) renewUntilUnlocked(ctx context.Context, name, holder string) (unlock func() error) {
	const mine = ` WHERE name = ? AND holder = ?`
	takenAt := time.Now()
	// If renewal keeps failing, the worst outcome is that two nodes get the same certificate.
	renewal := jobs.Job{Name: "renew a certificate lock", Every: renewEvery, Run: func(ctx context.Context) error {
		if time.Since(takenAt) < renewEvery {
			return nil // A job also runs at its start, when the lock is still new.
		}
		return s.db.Exec(ctx, `UPDATE acme_locks SET expires_at = ?`+mine, time.Now().Add(lockLifetime).Unix(), name, holder)
	}}
	renewing, stop := context.WithCancel(ctx)
	var running sync.WaitGroup
	running.Go(func() { jobs.Run(renewing, slog.Default(), renewal) })
	return func() error {
		stop()
		running.Wait()
		return s.db.Exec(ctx, `DELETE FROM acme_locks`+mine, name, holder)
	}
}

// Unlock implements certmagic.Locker.
func (s *Storage) Unlock(_ context.Context, name string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	unlock := s.held[name]
	if unlock == nil {
		return nil // Close has already released it.
	}
	delete(s.held, name)
	return unlock()
}

// Close releases every lock, so that no other node has to wait for it to expire.
func (s *Storage) Close() (err error) {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, unlock := range s.held {
		err = errors.Join(err, unlock())
	}
	s.held = nil
	return err
}
