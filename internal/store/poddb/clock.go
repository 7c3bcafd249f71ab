package poddb

import (
	"context"
	"path/filepath"
	"sync/atomic"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/beacon"
)

// clock is a column of pod_clock.
type clock uint8

const (
	anyWrite clock = iota
	profileWrite
)

type times [2]resource.Version

// clocks never show an older value than is committed.
type clocks interface {
	read(clock) (resource.Version, error)
	// announce comes inside the write that sets a clock.
	announce(clock, resource.Version)
}

// Version implements resource.Store.
func (d *DB) Version(context.Context) (resource.Version, error) { return d.clocks.read(anyWrite) }

// ProfilesVersion implements resource.Store.
func (d *DB) ProfilesVersion(context.Context) (resource.Version, error) {
	return d.clocks.read(profileWrite)
}

func readTimes(ctx context.Context, db *store.DB) (t times, err error) {
	err = db.QueryRow(ctx, `SELECT version, profiles FROM pod_clock WHERE id = 1`).Scan((*int64)(&t[anyWrite]), (*int64)(&t[profileWrite]))
	return t, err
}

// committedTimes takes no caller's context, whose transaction may yet be undone.
func committedTimes(db *store.DB) (times, error) { return readTimes(context.Background(), db) }

// queriedClocks are for several nodes. A notification could still be on its way
// when a revocation has been acknowledged, so they always ask.
type queriedClocks struct{ times store.Fresh[times] }

func newQueriedClocks(db *store.DB) *queriedClocks {
	return &queriedClocks{store.Fresh[times]{Ask: func() (times, error) { return committedTimes(db) }}}
}

func (q *queriedClocks) read(c clock) (resource.Version, error) {
	t, err := q.times.Get()
	return t[c], err
}

func (*queriedClocks) announce(clock, resource.Version) {}

// beaconFile holds nothing that needs a backup.
const beaconFile = store.FileName + "-pods"

// beaconClocks can mostly be read without a query.
//
// A writer, while it holds the database's lock, first shows the value it is
// about to commit in a beacon: memory that every process on this database
// shares, as they share SQLite's own index. So while the beacon shows a value
// once read from the database, nothing has been committed since. A beacon that
// shows anything else, as after a rollback, only costs the query.
type beaconClocks struct {
	db      *store.DB
	beacons []*beacon.Beacon
	known   [len(times{})]atomic.Int64
}

func (d *DB) openBeacons(ctx context.Context) error {
	beacons, err := beacon.Open(filepath.Join(d.db.Dir(), beaconFile), len(times{}))
	if err != nil {
		return err
	}
	d.clocks = &beaconClocks{db: d.db, beacons: beacons}
	return d.db.Atomically(ctx, func(ctx context.Context) error {
		committed, err := readTimes(ctx, d.db)
		for i := 0; i < len(committed) && err == nil; i++ {
			beacons[i].Show(int64(committed[i])) // The file is new, or may be from before a crash.
		}
		return err
	})
}

func (b *beaconClocks) read(c clock) (resource.Version, error) {
	if known := b.known[c].Load(); known != 0 && known == b.beacons[c].Read() {
		return resource.Version(known), nil
	}
	t, err := committedTimes(b.db)
	if err != nil {
		return 0, err
	}
	b.known[c].Store(int64(t[c]))
	return t[c], nil
}

func (b *beaconClocks) announce(c clock, v resource.Version) { b.beacons[c].Show(int64(v)) }
