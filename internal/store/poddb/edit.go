package poddb

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

// Create implements resource.Store.
func (d *DB) Create(ctx context.Context, pod string, edit func(context.Context, resource.Editor) error) error {
	return d.db.Write(ctx, func(ctx context.Context, tx *store.Tx) error {
		if _, err := d.Pod(ctx, pod); err == nil {
			return resource.ErrPodExists
		} else if !errors.Is(err, resource.ErrNoPod) {
			return err
		}
		if err := refuseRetired(tx, pod); err != nil {
			return err
		}
		if _, err := tx.Exec(`INSERT INTO pods (name) VALUES (?)`, pod); err != nil {
			return err
		}
		return d.Edit(ctx, pod, edit)
	})
}

// Edit implements resource.Store.
func (d *DB) Edit(ctx context.Context, pod string, edit func(context.Context, resource.Editor) error) error {
	// The reads are verified here and not by Write, since most need only the clock that the
	// first query returns anyway.
	return readset.Commit(ctx, func(ctx context.Context, reads *readset.Set) error {
		return d.db.Write(ctx, func(ctx context.Context, tx *store.Tx) error {
			e, clock, err := d.beginEdit(tx, pod)
			if err == nil && reads != nil {
				err = reads.Verify(context.WithValue(ctx, clockKey{}, clock))
			}
			if err == nil {
				err = edit(ctx, e)
			}
			if err != nil {
				return err
			}
			return e.finish()
		})
	})
}

func (d *DB) beginEdit(tx *store.Tx, pod string) (_ *editor, clock versions, err error) {
	e := &editor{d: d, tx: tx}
	err = tx.QueryRow(`SELECT p.id, p.version, layout, used, inbox_used, quota, c.version, c.profiles FROM pods p, pod_clock c WHERE name = ?`, pod).
		Scan((*int64)(&e.before.ID), (*int64)(&e.before.Version), (*int64)(&e.before.Layout), &e.before.Total, &e.before.Inbox, &e.before.Quota,
			(*int64)(&clock[anyWrite]), (*int64)(&clock[profileWrite]))
	if errors.Is(err, sql.ErrNoRows) {
		err = resource.ErrNoPod
	}
	// A version is at least the current time, so that none is reused after a backup is
	// restored.
	e.after = e.before
	e.after.Version = max(clock[anyWrite]+1, resource.Version(time.Now().UnixMicro()))
	return e, clock, err
}

// editor implements resource.Editor for one write to one pod.
type editor struct {
	d             *DB
	tx            *store.Tx
	before, after resource.Pod
}

func (e *editor) Pod() resource.Pod             { return e.before }
func (e *editor) Version() resource.Version     { return e.after.Version }
func (e *editor) SetUsage(usage resource.Usage) { e.after.Usage = usage }
func (e *editor) ChangeLayout()                 { e.after.Layout = e.after.Version }
func (e *editor) AfterCommit(f func())          { e.tx.AfterCommit(f) }

func (e *editor) exec(query string, args ...any) error {
	_, err := e.tx.Exec(query, args...)
	return err
}

func (e *editor) finish() error {
	pod := e.after
	e.d.clocks.willSet(anyWrite, pod.Version)
	if err := e.exec(`UPDATE pod_clock SET version = ? WHERE id = 1`, int64(pod.Version)); err != nil {
		return err
	}
	return e.exec(`UPDATE pods SET version = ?, layout = ?, used = ?, inbox_used = ? WHERE id = ?`,
		int64(pod.Version), int64(pod.Layout), pod.Total, pod.Inbox, int64(pod.ID))
}

func (e *editor) Put(r *resource.Resource, replaces bool) error {
	var row sql.NullInt64
	var blob []byte
	var err error
	if replaces {
		if row, err = e.detachBody(r.Path); err != nil {
			return err
		}
	}
	if row, err = e.setInline(row, r.Inline); err != nil {
		return err
	}
	if r.Blob != nil {
		blob = r.Blob[:]
		if err := e.useClaim(r.Claim); err != nil {
			return err
		}
	}
	container, name := r.Path.Split()
	if replaces {
		return e.exec(`UPDATE resources SET media_type = ?, size = ?, modified = ?, version = ?, body = ?, blob = ?`+atPath,
			r.MediaType, r.Size, r.Modified.Unix(), int64(r.Version), row, blob, int64(e.before.ID), container.String(), name)
	}
	return e.exec(`INSERT INTO resources (pod, container, name, auxiliary, media_type, size, modified, version, body, blob)
		VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?)`, int64(e.before.ID), container.String(), name, r.Path.IsAuxiliary(),
		r.MediaType, r.Size, r.Modified.Unix(), int64(r.Version), row, blob)
}

func (e *editor) Remove(path resource.Path) error {
	row, err := e.detachBody(path)
	if err != nil {
		return err
	}
	if _, err := e.setInline(row, nil); err != nil {
		return err
	}
	if path.IsACL() {
		if err := e.SetGroups(path, nil); err != nil {
			return err
		}
	}
	container, name := path.Split()
	return e.exec(`DELETE FROM resources`+atPath, int64(e.before.ID), container.String(), name)
}

// detachBody lists a resource's blob for the next sweep, and returns the row of its inline
// body, which the caller must reuse or delete.
func (e *editor) detachBody(path resource.Path) (row sql.NullInt64, err error) {
	var blob []byte
	container, name := path.Split()
	err = e.tx.QueryRow(`SELECT body, blob FROM resources`+atPath, int64(e.before.ID), container.String(), name).Scan(&row, &blob)
	if err == nil && blob != nil {
		err = e.exec(`INSERT INTO loose_blobs (blob, expires_at) VALUES (?, 0)`, blob)
	}
	return row, err
}

// setInline updates, deletes or inserts the row of an inline body, and returns the row that
// then holds it.
func (e *editor) setInline(row sql.NullInt64, bytes []byte) (sql.NullInt64, error) {
	switch {
	case row.Valid && len(bytes) > 0:
		return row, e.exec(`UPDATE resource_bodies SET bytes = ? WHERE id = ?`, bytes, row.Int64)
	case row.Valid:
		return sql.NullInt64{}, e.exec(`DELETE FROM resource_bodies WHERE id = ?`, row.Int64)
	case len(bytes) == 0:
		return row, nil
	}
	id, err := e.tx.Insert(`INSERT INTO resource_bodies (bytes) VALUES (?)`, bytes)
	return sql.NullInt64{Int64: id, Valid: true}, err
}

func (e *editor) Touch(path resource.Path, modified time.Time) error {
	container, name := path.Split()
	if modified.IsZero() {
		return e.exec(`UPDATE resources SET version = ?`+atPath, int64(e.Version()), int64(e.before.ID), container.String(), name)
	}
	return e.exec(`UPDATE resources SET version = ?, modified = ?`+atPath,
		int64(e.Version()), modified.Unix(), int64(e.before.ID), container.String(), name)
}

func (e *editor) SetKeys(keys [][32]byte) error {
	e.d.clocks.willSet(profileWrite, e.Version())
	if err := e.exec(`UPDATE pod_clock SET profiles = ? WHERE id = 1`, int64(e.Version())); err != nil {
		return err
	}
	if err := e.exec(`DELETE FROM profile_keys WHERE pod = ?`, int64(e.before.ID)); err != nil {
		return err
	}
	for _, key := range keys {
		if err := e.exec(`INSERT INTO profile_keys (pubkey, pod) VALUES (?, ?) ON CONFLICT DO NOTHING`, key[:], int64(e.before.ID)); err != nil {
			return err
		}
	}
	return nil
}
