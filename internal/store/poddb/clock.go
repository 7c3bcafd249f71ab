package poddb

import (
	"context"
	"path/filepath"
	"sync/atomic"

	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/beacon"
)

// beaconFile holds nothing that needs a backup.
const beaconFile = store.FileName + "-pods"

// A clock is a column of pod_clock that can mostly be read without a query.
//
// A writer, while it holds the database's lock, first shows the value it is
// about to commit in a beacon: memory that every process on this database
// shares, as they share SQLite's own index. So while the beacon shows a value
// once read from the database, nothing has been committed since. A beacon that
// shows anything else, as after a rollback, only costs the query.
type clock struct {
	db     *store.DB
	query  string
	beacon *beacon.Beacon
	known  atomic.Int64
}

func (d *DB) openClocks(ctx context.Context) error {
	beacons, err := beacon.Open(filepath.Join(d.db.Dir(), beaconFile), 2)
	if err != nil {
		return err
	}
	d.version = &clock{db: d.db, query: `SELECT version FROM pod_clock`, beacon: beacons[0]}
	d.profiles = &clock{db: d.db, query: `SELECT profiles FROM pod_clock`, beacon: beacons[1]}
	return d.db.Write(ctx, func(_ context.Context, tx *store.Tx) error {
		for _, c := range []*clock{d.version, d.profiles} {
			var committed int64
			if err := tx.QueryRow(c.query).Scan(&committed); err != nil {
				return err
			}
			c.beacon.Show(committed) // The file is new, or may be from before a crash.
		}
		return nil
	})
}

func (c *clock) read() (resource.Version, error) {
	if known := c.known.Load(); known != 0 && known == c.beacon.Read() {
		return resource.Version(known), nil
	}
	var committed int64
	// Not the caller's context, whose transaction may yet be undone.
	if err := c.db.QueryRow(context.Background(), c.query).Scan(&committed); err != nil {
		return 0, err
	}
	c.known.Store(committed)
	return resource.Version(committed), nil
}

// Version implements resource.Store.
func (d *DB) Version(context.Context) (resource.Version, error) { return d.version.read() }

// ProfilesVersion implements resource.Store.
func (d *DB) ProfilesVersion(context.Context) (resource.Version, error) { return d.profiles.read() }
