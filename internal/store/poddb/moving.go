package poddb

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

const (
	isDraft = `name LIKE '` + resource.DraftPrefix + `%'`
	// discardBatch bounds how long one step of Discard holds the writer.
	discardBatch = 256
)

// Resources implements resource.BulkStore.
func (d *DB) Resources(ctx context.Context, pod resource.PodID, after resource.Path, limit int) ([]*resource.Resource, error) {
	container, name := after.Split()
	return collect(ctx, d, func(rows *sql.Rows, into **resource.Resource) error {
		var path string
		r := new(resource.Resource)
		err := scanResource(rows.Scan, r, &path)
		if *into = r; err == nil {
			r.Path, err = resource.ParsePath(path)
		}
		return err
	}, `SELECT `+columns+`, container || name FROM resources WHERE pod = ? AND (container, name) > (?, ?) ORDER BY container, name LIMIT ?`,
		int64(pod), container.String(), name, limit)
}

// Retired implements resource.BulkStore.
func (d *DB) Retired(ctx context.Context, name string) (retired bool, err error) {
	err = d.db.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM retired_pods WHERE name = ?)`, name).Scan(&retired)
	return retired, err
}

// Publish implements resource.BulkStore.
func (d *DB) Publish(ctx context.Context, draft, name string) error {
	return d.db.Atomically(ctx, func(ctx context.Context) error {
		if _, err := d.Pod(ctx, draft); err != nil {
			return err
		}
		renamed, err := d.db.Change(ctx, `UPDATE pods SET name = ?1 WHERE name = ?2 AND NOT EXISTS (SELECT 1 FROM pods WHERE name = ?1)`, name, draft)
		if err != nil {
			return err
		}
		if !renamed {
			return resource.ErrPodExists
		}
		return d.db.Exec(ctx, `DELETE FROM retired_pods WHERE name = ?`, name)
	})
}

// Discard implements resource.BulkStore.
func (d *DB) Discard(ctx context.Context, draft string) error {
	// Rename the draft first, so that it cannot be published when it is partly removed.
	renamed := resource.DraftPrefix + draft
	if err := d.db.Exec(ctx, `UPDATE pods SET name = ? WHERE name = ? AND `+isDraft, renamed, draft); err != nil {
		return err
	}
	for {
		err := d.db.Write(ctx, func(ctx context.Context, tx *store.Tx) error { return d.discardStep(ctx, tx, renamed) })
		if errors.Is(err, resource.ErrNoPod) {
			return nil
		}
		if err != nil {
			return err
		}
	}
}

// discardStep removes one batch of a pod's resources or, once it has none, the pod.
func (d *DB) discardStep(ctx context.Context, tx *store.Tx, name string) error {
	pod, err := d.Pod(ctx, name)
	if err != nil {
		return err
	}
	batch, err := d.Resources(ctx, pod.ID, resource.Path{}, discardBatch)
	if err != nil {
		return err
	}
	e := &editor{d: d, tx: tx, before: pod}
	if len(batch) == 0 {
		return e.exec(`DELETE FROM pods WHERE id = ?`, int64(pod.ID))
	}
	for _, r := range batch {
		if err := e.Remove(r.Path); err != nil {
			return err
		}
	}
	return nil
}

// Drafts implements resource.BulkStore. A pod's version is at least the time of its last write in
// microseconds, so it serves as a timestamp.
func (d *DB) Drafts(ctx context.Context, before time.Time) ([]string, error) {
	return collect(ctx, d, scanName, `SELECT name FROM pods WHERE `+isDraft+` AND version < ?`, before.UnixMicro())
}
