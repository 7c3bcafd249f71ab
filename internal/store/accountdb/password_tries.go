package accountdb

import (
	"context"
	"time"

	"github.com/nostrpod/nostrpod/internal/account"
)

// CountTry implements account.Store. It stores each token bucket as one number, the time
// at which the bucket is full again.
func (d *DB) CountTry(ctx context.Context, who account.Hash, now time.Time, count int, period time.Duration) (allowed bool, err error) {
	cost := period / time.Duration(count)
	err = d.Atomically(ctx, func(ctx context.Context) error {
		if err := d.db.Exec(ctx, `DELETE FROM password_tries WHERE full_at <= ?`, now.UnixMicro()); err != nil {
			return err
		}
		allowed, err = d.db.Change(ctx, `INSERT INTO password_tries VALUES (?, ?)
			ON CONFLICT (who) DO UPDATE SET full_at = password_tries.full_at + ? WHERE password_tries.full_at <= ?`,
			who[:], now.Add(cost).UnixMicro(), cost.Microseconds(), now.Add(period-cost).UnixMicro())
		return err
	})
	return allowed && err == nil, err
}
