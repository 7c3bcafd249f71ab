package store

import (
	"context"
	"errors"
	"fmt"
	"hash/crc32"
	"path/filepath"
	"sync"
	"time"
)

// Lock names a lock that is shared by all processes on a database.
type Lock string

const (
	lockWrites     Lock = "writes"
	lockMigrations Lock = "migrations"
)

// LockInUse is held Shared by every server and import, and Exclusive by a migration.
const LockInUse Lock = "url"

// Mode is how a Lock is held.
type Mode uint8

// Any number of processes can hold a Lock Shared, or a single one can hold it Exclusive.
const (
	Shared Mode = iota
	Exclusive
)

// ErrHeld means that a Lock cannot be taken because of another holder.
var ErrHeld = errors.New("another process holds the lock")

// lockRetry is how often a lock is tried while somebody waits for it.
const lockRetry = 200 * time.Millisecond

// Hold is a Lock that has been taken. It ends with its process at the latest.
type Hold struct {
	// Lost is closed if the connection that holds it breaks.
	Lost    <-chan struct{}
	Release func()
}

// Context returns a context that also ends when the lock is lost.
func (h *Hold) Context(ctx context.Context) (context.Context, context.CancelFunc) {
	ctx, stop := context.WithCancel(ctx)
	go func() {
		select {
		case <-h.Lost:
			stop()
		case <-ctx.Done():
		}
	}()
	return ctx, stop
}

// Hold takes a lock, or fails at once with ErrHeld.
func (db *DB) Hold(ctx context.Context, lock Lock, mode Mode) (*Hold, error) {
	if db.Shared() {
		return db.cluster.hold(ctx, lock, mode, func() error { return ErrHeld })
	}
	release, err := lockFile(filepath.Join(db.dir, FileName+"-"+string(lock)), mode)
	if err != nil {
		return nil, err
	}
	return &Hold{Release: release}, nil
}

// Await is Hold, waiting for others until ctx ends.
func (db *DB) Await(ctx context.Context, lock Lock, mode Mode) (*Hold, error) {
	wait := func() error {
		sleep(ctx, lockRetry)
		return context.Cause(ctx)
	}
	if db.Shared() {
		return db.cluster.hold(ctx, lock, mode, wait)
	}
	for {
		if hold, err := db.Hold(ctx, lock, mode); !errors.Is(err, ErrHeld) {
			return hold, err
		}
		if err := wait(); err != nil {
			return nil, err
		}
	}
}

// HoldAndRetake is Hold for a long time: if the lock is lost with its connection, it is taken
// again in the background.
func (db *DB) HoldAndRetake(ctx context.Context, lock Lock, mode Mode) (release func(), err error) {
	hold, err := db.Hold(ctx, lock, mode)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var running sync.WaitGroup
	running.Go(func() {
		for {
			if hold != nil {
				select {
				case <-hold.Lost:
				case <-ctx.Done():
				}
				hold.Release()
			}
			if !sleep(ctx, lockRetry) {
				return
			}
			hold, _ = db.Await(ctx, lock, mode) // On failure the database is unreachable, which /readyz reports.
		}
	})
	return func() { stop(); running.Wait() }, nil
}

// TryExclusive runs job while holding lock exclusively. If another process holds the lock, it returns
// nil at once without running job. The job's context ends if the lock is lost.
func (db *DB) TryExclusive(ctx context.Context, lock Lock, job func(context.Context) error) error {
	hold, err := db.Hold(ctx, lock, Exclusive)
	if errors.Is(err, ErrHeld) {
		return nil
	}
	if err != nil {
		return err
	}
	defer hold.Release()
	ctx, stop := hold.Context(ctx)
	defer stop()
	return job(ctx)
}

// lockCall is SQL for one of PostgreSQL's advisory lock functions.
func (c *cluster) lockCall(function string, lock Lock, mode Mode) string {
	if mode == Shared {
		function += `_shared`
	}
	return fmt.Sprintf(`%s(%d, %d)`, function, c.namespace, crc32.ChecksumIEEE([]byte(lock))>>1)
}

// hold takes an advisory lock on a dedicated connection, trying until onBusy returns an error.
// It polls, because a statement that blocked on the lock would keep PostgreSQL from vacuuming
// old rows meanwhile.
func (c *cluster) hold(ctx context.Context, lock Lock, mode Mode, onBusy func() error) (*Hold, error) {
	conn, err := c.direct.Dial(ctx, nil)
	if err != nil {
		return nil, err
	}
	for taken := false; !taken && err == nil; {
		if taken, err = conn.QueryBool(ctx, `SELECT `+c.lockCall(`pg_try_advisory_lock`, lock, mode)); !taken && err == nil {
			err = onBusy()
		}
	}
	if err != nil {
		conn.Close()
		return nil, err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	lost := make(chan struct{})
	go func() {
		defer close(lost)
		defer conn.Close()
		_ = conn.Wait(ctx) // Whatever the cause, the lock is gone.
	}()
	return &Hold{Lost: lost, Release: func() { stop(); <-lost }}, nil
}

// sleep waits for d or until ctx ends, and reports whether ctx is still live.
func sleep(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
