package poddb

import (
	"context"
	"path/filepath"
	"sync/atomic"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/sharedmem"
)

// clock is a column of pod_clock.
type clock uint8

const (
	anyWrite clock = iota
	profileWrite
)

type versions [2]resource.Version

// clocks reads the versions in pod_clock. It never returns a value older than the last commit.
type clocks interface {
	read(clock) (resource.Version, error)
	// willSet must be called inside each write that sets a clock.
	willSet(clock, resource.Version)
}

// Version implements resource.Store.
func (d *DB) Version(context.Context) (resource.Version, error) { return d.clocks.read(anyWrite) }

// ProfilesVersion implements resource.Store.
func (d *DB) ProfilesVersion(context.Context) (resource.Version, error) {
	return d.clocks.read(profileWrite)
}

// clockKey is the context key of the versions that a write has just read.
type clockKey struct{}

// PendingProfilesVersion implements resource.Store.
func (d *DB) PendingProfilesVersion(ctx context.Context) (_ resource.Version, err error) {
	clock, known := ctx.Value(clockKey{}).(versions)
	if !known {
		clock, err = readVersions(ctx, d.db)
	}
	return clock[profileWrite], err
}

func readVersions(ctx context.Context, db *store.DB) (v versions, err error) {
	err = db.QueryRow(ctx, `SELECT version, profiles FROM pod_clock WHERE id = 1`).Scan((*int64)(&v[anyWrite]), (*int64)(&v[profileWrite]))
	return v, err
}

// committedVersions ignores the caller's context, because that may carry a transaction that is
// later rolled back.
func committedVersions(db *store.DB) (versions, error) { return readVersions(context.Background(), db) }

// queriedClocks is for several nodes, and queries the database every time. Notifications would
// not do, because one could still be in transit after a revocation has been acknowledged.
type queriedClocks struct{ versions store.Fresh[versions] }

func newQueriedClocks(db *store.DB) *queriedClocks {
	return &queriedClocks{store.Fresh[versions]{Query: func() (versions, error) { return committedVersions(db) }}}
}

func (q *queriedClocks) read(c clock) (resource.Version, error) {
	v, err := q.versions.Get()
	return v[c], err
}

func (*queriedClocks) willSet(clock, resource.Version) {}

// sharedClocksFile holds the shared counters. It needs no backup.
const sharedClocksFile = store.FileName + "-pods"

// sharedClocks is for SQLite, and can mostly be read without a query.
//
// While it holds the database's lock, a writer first stores the value that it is about to
// commit in memory that every process on this database shares. So as long as that memory holds
// a value that was once read from the database, nothing has been committed since. Any other
// value, as after a rollback, only causes a query.
type sharedClocks struct {
	db     *store.DB
	shared []*sharedmem.Int64
	known  [len(versions{})]atomic.Int64
}

func openSharedClocks(ctx context.Context, db *store.DB) (*sharedClocks, error) {
	shared, err := sharedmem.Open(filepath.Join(db.Dir(), sharedClocksFile), len(versions{}))
	if err != nil {
		return nil, err
	}
	return &sharedClocks{db: db, shared: shared}, db.Atomically(ctx, func(ctx context.Context) error {
		committed, err := readVersions(ctx, db)
		for i := 0; i < len(committed) && err == nil; i++ {
			shared[i].Store(int64(committed[i])) // The file is new, or may be from before a crash.
		}
		return err
	})
}

func (s *sharedClocks) read(c clock) (resource.Version, error) {
	if known := s.known[c].Load(); known != 0 && known == s.shared[c].Load() {
		return resource.Version(known), nil
	}
	v, err := committedVersions(s.db)
	if err != nil {
		return 0, err
	}
	s.known[c].Store(int64(v[c]))
	return v[c], nil
}

func (s *sharedClocks) willSet(c clock, v resource.Version) { s.shared[c].Store(int64(v)) }
