package poddb

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

const (
	// sweepBatch bounds how long one sweep holds the writer.
	sweepBatch = 64
	// A blob is removed outside the writer, under a lease during which new claims on it wait.
	// The lease is longer than the removal's timeout, to allow for a request that is still in
	// transit and for clock skew between nodes.
	removalTimeout, leaseTime = 10 * time.Second, 30 * time.Second
	leasePoll                 = 20 * time.Millisecond
)

// Claim implements resource.Ledger.
func (d *DB) Claim(ctx context.Context, blob resource.Hash, expires time.Time) (claim resource.Claim, err error) {
	err = d.db.Write(ctx, func(_ context.Context, tx *store.Tx) error {
		return tx.ExecRow(`INSERT INTO loose_blobs (blob, expires_at) VALUES (?, ?) RETURNING id`, blob[:], expires.Unix()).
			Scan((*int64)(&claim))
	})
	if err != nil {
		return 0, err
	}
	// The new row prevents any further lease on the blob, so only an existing one must be
	// waited for.
	for pause := leasePoll; ; pause = min(2*pause, time.Second) {
		var leased bool
		err := d.db.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM loose_blobs WHERE blob = ? AND leased_until > ?)`, blob[:], time.Now().Unix()).Scan(&leased)
		if err != nil || !leased {
			return claim, err
		}
		if store.InWrite(ctx) { // Waiting would deadlock: the sweep needs the writer to end its lease.
			return claim, fmt.Errorf("%w: a file with the same content is being removed", fault.ErrUnavailable)
		}
		select {
		case <-ctx.Done():
			return claim, context.Cause(ctx)
		case <-time.After(pause):
		}
	}
}

// Release implements resource.Ledger.
func (d *DB) Release(ctx context.Context, claim resource.Claim) error {
	return d.db.Write(ctx, func(_ context.Context, tx *store.Tx) error {
		_, err := tx.Exec(`UPDATE loose_blobs SET expires_at = 0 WHERE id = ?`, int64(claim))
		return err
	})
}

func (e *editor) useClaim(claim resource.Claim) error {
	err := e.tx.ExecRow(`DELETE FROM loose_blobs WHERE id = ? AND expires_at > ? RETURNING id`, int64(claim), time.Now().Unix()).Scan(new(int64))
	if errors.Is(err, sql.ErrNoRows) {
		return errors.New("the claim on the blob has run out")
	}
	return err
}

// looseBlob is a row of loose_blobs: a blob that is being uploaded, or that may be unused.
type looseBlob struct {
	id   int64
	blob []byte
}

// lease is the right to remove some blobs.
type lease struct {
	blobs []looseBlob
	began time.Time
	// pinned means that a backup needs the blobs, so none was leased. A later sweep will find
	// the same rows.
	pinned bool
}

func (l *lease) until() int64 { return l.began.Add(leaseTime).Unix() }

// Sweep implements resource.Ledger.
func (d *DB) Sweep(ctx context.Context, now time.Time, remove func(context.Context, resource.Hash) error) error {
	if store.InWrite(ctx) {
		return nil // The enclosing write may still be rolled back.
	}
	for ctx.Err() == nil {
		// Read outside the write, so that only committed rows are swept. If another write in
		// the same transaction drops a blob's last use, which a backup may still see, the row
		// that it adds protects the blob.
		due, err := collect(ctx, d, func(rows *sql.Rows, l *looseBlob) error { return rows.Scan(&l.id, &l.blob) },
			`SELECT id, blob FROM loose_blobs WHERE expires_at <= ?1 AND leased_until <= ?1 LIMIT ?2`, now.Unix(), sweepBatch)
		if err != nil || len(due) == 0 {
			return err
		}
		var l lease
		if err := d.db.Write(ctx, func(_ context.Context, tx *store.Tx) (err error) {
			l, err = d.takeLease(tx, due, now)
			return err
		}); err != nil {
			return err
		}
		if all, err := d.removeLeased(ctx, l, remove); err != nil || l.pinned || all && len(due) < sweepBatch {
			return err
		}
	}
	return context.Cause(ctx)
}

// takeLease deletes the rows whose blobs are still needed, and leases the others.
func (d *DB) takeLease(tx *store.Tx, due []looseBlob, now time.Time) (l lease, err error) {
	if l.pinned, err = d.db.BlobsPinned(tx); err != nil || l.pinned {
		return l, err
	}
	l.began = time.Now()
	for _, loose := range due {
		var needed bool
		err := tx.QueryRow(`SELECT EXISTS (SELECT 1 FROM resources WHERE blob = ?1) OR EXISTS (SELECT 1 FROM loose_blobs WHERE blob = ?1 AND id != ?2)
			FROM loose_blobs WHERE id = ?2 AND leased_until <= ?3`, loose.blob, loose.id, now.Unix()).Scan(&needed)
		switch {
		case errors.Is(err, sql.ErrNoRows):
			continue // Another sweep was quicker.
		case err != nil:
		case needed:
			_, err = tx.Exec(`DELETE FROM loose_blobs WHERE id = ?`, loose.id)
		default:
			_, err = tx.Exec(`UPDATE loose_blobs SET expires_at = 0, leased_until = ? WHERE id = ?`, l.until(), loose.id)
			l.blobs = append(l.blobs, loose)
		}
		if err != nil {
			return l, err
		}
	}
	return l, nil
}

// removeLeased removes the leased blobs, and stops at the first error. If the failed removal
// might still take effect, that blob keeps its lease until it expires.
func (d *DB) removeLeased(ctx context.Context, l lease, remove func(context.Context, resource.Hash) error) (all bool, failure error) {
	if len(l.blobs) == 0 {
		return true, nil
	}
	if time.Since(l.began) > removalTimeout/2 {
		failure = errors.New("the database was too slow to leave time for it")
	}
	removing, cancel := context.WithDeadline(context.WithoutCancel(ctx), l.began.Add(removalTimeout))
	defer cancel()
	var removed, untouched []looseBlob
	for _, loose := range l.blobs {
		if failure != nil || ctx.Err() != nil || time.Since(l.began) > removalTimeout/2 {
			untouched = append(untouched, loose)
		} else if failure = remove(removing, resource.Hash(loose.blob)); failure == nil {
			removed = append(removed, loose)
		} else if errors.Is(failure, resource.ErrNotTried) {
			untouched = append(untouched, loose)
		}
	}
	return len(untouched) == 0, errors.Join(failure, d.db.Write(context.WithoutCancel(ctx), func(_ context.Context, tx *store.Tx) error {
		if time.Now().Unix() >= l.until() {
			return nil // The lease has expired. The blobs may have been stored again, with these as their only rows.
		}
		for statement, rows := range map[string][]looseBlob{`DELETE FROM loose_blobs`: removed, `UPDATE loose_blobs SET leased_until = 0`: untouched} {
			for _, loose := range rows {
				if _, err := tx.Exec(statement+` WHERE id = ? AND leased_until = ?`, loose.id, l.until()); err != nil {
					return err
				}
			}
		}
		return nil
	}))
}
