package poddb

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

// sweepBatch bounds how long one sweep holds the writer.
const sweepBatch = 64

// Claim implements resource.Ledger.
func (d *DB) Claim(ctx context.Context, blob resource.Hash, expires time.Time) (claim resource.Claim, err error) {
	err = d.db.Write(ctx, func(_ context.Context, tx *store.Tx) error {
		return tx.ExecRow(`INSERT INTO loose_blobs (blob, expires_at) VALUES (?, ?) RETURNING id`, blob[:], expires.Unix()).
			Scan((*int64)(&claim))
	})
	return claim, err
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

type looseBlob struct {
	id   int64
	blob []byte
}

// Sweep implements resource.Ledger. It must not be part of another write.
func (d *DB) Sweep(ctx context.Context, now time.Time, remove func(resource.Hash) error) error {
	for {
		// Read outside the write, since removing a file cannot be undone. If a
		// neighbour in the transaction drops a blob's last use and then fails to
		// commit, its own row, unseen here, has protected the blob.
		due, err := collect(ctx, d, func(rows *sql.Rows, l *looseBlob) error { return rows.Scan(&l.id, &l.blob) },
			`SELECT id, blob FROM loose_blobs WHERE expires_at <= ? LIMIT ?`, now.Unix(), sweepBatch)
		if err != nil || len(due) == 0 {
			return err
		}
		var held bool // by a backup; a later sweep will find the same rows
		err = d.db.Write(ctx, func(_ context.Context, tx *store.Tx) (err error) {
			held, err = d.db.UnlessHeld(func() error {
				for _, loose := range due {
					if err := sweepOne(tx, loose, remove); err != nil {
						return err
					}
				}
				return nil
			})
			return err
		})
		if err != nil || held || len(due) < sweepBatch {
			return err
		}
	}
}

func sweepOne(tx *store.Tx, loose looseBlob, remove func(resource.Hash) error) error {
	if _, err := tx.Exec(`DELETE FROM loose_blobs WHERE id = ?`, loose.id); err != nil {
		return err
	}
	var needed bool
	err := tx.QueryRow(`SELECT EXISTS (SELECT 1 FROM resources WHERE blob = ?1) OR EXISTS (SELECT 1 FROM loose_blobs WHERE blob = ?1)`,
		loose.blob).Scan(&needed)
	if err != nil || needed {
		return err
	}
	return remove(resource.Hash(loose.blob))
}
