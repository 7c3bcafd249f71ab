package accountdb

import (
	"context"
	"sync/atomic"
	"time"

	"github.com/nostrpod/nostrpod/internal/store"
)

const (
	// skew is how far the nodes' clocks may be apart.
	skew       = time.Minute
	purgeEvery = 10 // seconds
)

// sharedLedger is for several nodes. The table's primary key decides which of them sees a
// credential first. Spend waits neither for the writer nor for a sync. That is safe
// because PostgreSQL syncs its log in order, so a credential is on disk no later than the
// write that it allows.
type sharedLedger struct {
	db  *store.DB
	now func() time.Time

	purged atomic.Int64 // the Unix time of the last purge
	size   atomic.Int64 // the number of rows after that purge
}

func (l *sharedLedger) Spend(ctx context.Context, id []byte, expires time.Time) (bool, error) {
	if err := l.purge(ctx); err != nil {
		return false, err
	}
	if l.size.Load() >= maxSpent {
		return false, errLedgerFull
	}
	hash := digestOf(id)
	added, err := l.db.ExecUnlocked(`INSERT INTO spent_tokens VALUES (?, ?) ON CONFLICT DO NOTHING`, expires.Unix(), hash[:])
	return added == 1, err
}

func (l *sharedLedger) purge(ctx context.Context) error {
	now, last := l.now(), l.purged.Load()
	if now.Unix() < last+purgeEvery || !l.purged.CompareAndSwap(last, now.Unix()) {
		return nil
	}
	_, err := l.db.ExecUnlocked(`DELETE FROM spent_tokens WHERE ctid = ANY (ARRAY(SELECT ctid FROM spent_tokens WHERE expires_at <= ? FOR UPDATE SKIP LOCKED))`,
		now.Add(-skew).Unix())
	if err != nil {
		return err
	}
	var size int64
	err = l.db.QueryRow(ctx, `SELECT count(*) FROM spent_tokens`).Scan(&size)
	l.size.Store(size)
	return err
}
