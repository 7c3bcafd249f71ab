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

// Lock names something that the processes on a database must agree about.
type Lock string

const (
	lockWrites     Lock = "writes"
	lockMigrations Lock = "migrations"
)

// Mode is how a Lock is held.
type Mode uint8

// Any number hold a Lock Shared, or one holds it Exclusive.
const (
	Shared Mode = iota
	Exclusive
)

// ErrHeld means that somebody else is in the way of a Lock.
var ErrHeld = errors.New("another process holds the lock")

// lockRetry is how often a lock is tried while somebody waits for it.
const lockRetry = 200 * time.Millisecond

// Hold is a Lock that has been taken. It ends with its process at the latest.
type Hold struct {
	// Lost is closed if the connection that holds it breaks.
	Lost    <-chan struct{}
	Release func()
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
		pause(ctx, lockRetry)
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

// Keep is Hold for a long time: a lock that is lost is taken again.
func (db *DB) Keep(ctx context.Context, lock Lock, mode Mode) (release func(), err error) {
	hold, err := db.Hold(ctx, lock, mode)
	if err != nil {
		return nil, err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	var keeping sync.WaitGroup
	keeping.Go(func() {
		for {
			if hold != nil {
				select {
				case <-hold.Lost:
				case <-ctx.Done():
				}
				hold.Release()
			}
			if !pause(ctx, lockRetry) {
				return
			}
			hold, _ = db.Await(ctx, lock, mode) // The database is away, as /readyz tells.
		}
	})
	return func() { stop(); keeping.Wait() }, nil
}

// Alone runs a job, unless another process is at it: then it returns nil at once.
// The job's context ends if the lock is lost.
func (db *DB) Alone(ctx context.Context, lock Lock, job func(context.Context) error) error {
	hold, err := db.Hold(ctx, lock, Exclusive)
	if errors.Is(err, ErrHeld) {
		return nil
	}
	if err != nil {
		return err
	}
	defer hold.Release()
	ctx, stop := context.WithCancel(ctx)
	defer stop()
	go func() {
		select {
		case <-hold.Lost:
			stop()
		case <-ctx.Done():
		}
	}()
	return job(ctx)
}

// lockCall is SQL for one of PostgreSQL's advisory lock functions.
func (c *cluster) lockCall(function string, lock Lock, mode Mode) string {
	if mode == Shared {
		function += `_shared`
	}
	return fmt.Sprintf(`%s(%d, %d)`, function, c.space, crc32.ChecksumIEEE([]byte(lock))>>1)
}

// hold tries until refused returns an error. A statement that waited for the lock
// would keep PostgreSQL from clearing away old rows for as long.
func (c *cluster) hold(ctx context.Context, lock Lock, mode Mode, refused func() error) (*Hold, error) {
	line, err := c.direct.Dial(ctx, nil)
	if err != nil {
		return nil, err
	}
	for taken := false; !taken && err == nil; {
		if taken, err = line.Ask(ctx, `SELECT `+c.lockCall(`pg_try_advisory_lock`, lock, mode)); !taken && err == nil {
			err = refused()
		}
	}
	if err != nil {
		line.Close()
		return nil, err
	}
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	lost := make(chan struct{})
	go func() {
		defer close(lost)
		defer line.Close()
		_ = line.Wait(ctx) // Whatever the cause, the lock is gone.
	}()
	return &Hold{Lost: lost, Release: func() { stop(); <-lost }}, nil
}

// pause reports whether ctx has lasted.
func pause(ctx context.Context, d time.Duration) bool {
	select {
	case <-ctx.Done():
	case <-time.After(d):
	}
	return ctx.Err() == nil
}
