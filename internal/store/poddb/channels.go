package poddb

import (
	"context"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
)

// PutChannel implements resource.Channels.
func (d *DB) PutChannel(ctx context.Context, c resource.Channel, limit int) error {
	return d.db.Write(ctx, func(_ context.Context, tx *store.Tx) error {
		var position int64
		err := tx.QueryRow(`SELECT coalesce(max(turn), 0) + 1 FROM notification_channels WHERE used = ?`, c.Used).Scan(&position)
		if err != nil {
			return err
		}
		if c.Used {
			_, err = tx.Exec(`UPDATE notification_channels SET used = 1, turn = ? WHERE id = ? AND used = 0`, position, c.ID[:])
		} else {
			_, err = tx.Exec(`INSERT INTO notification_channels VALUES (?, 0, ?, ?, ?)`, c.ID[:], position, c.EndsAt.UnixMilli(), c.Sealed)
		}
		if err != nil {
			return err
		}
		_, err = tx.Exec(`DELETE FROM notification_channels WHERE (used = ? AND turn <= ?) OR ends_at <= ?`,
			c.Used, position-int64(limit), time.Now().UnixMilli())
		return err
	})
}

// Channel implements resource.Channels.
func (d *DB) Channel(ctx context.Context, id resource.ChannelID) (*resource.Channel, error) {
	var endsAt int64
	c, err := d.db.One(ctx, func(c *resource.Channel) []any { return []any{&c.Sealed, &endsAt, &c.Used} },
		`SELECT sealed, ends_at, used FROM notification_channels WHERE id = ? AND ends_at > ?`, id[:], time.Now().UnixMilli())
	if c != nil {
		c.ID, c.EndsAt = id, time.UnixMilli(endsAt)
	}
	return c, err
}

// EndChannel implements resource.Channels.
func (d *DB) EndChannel(ctx context.Context, id resource.ChannelID) (existed bool, err error) {
	err = d.db.Write(ctx, func(ctx context.Context, tx *store.Tx) (err error) {
		// Announce it even if the row is gone: a channel that was evicted may still have open
		// sockets.
		tx.Announce(store.ChannelEnded, id[:])
		existed, err = d.db.Change(ctx, `DELETE FROM notification_channels WHERE id = ? AND ends_at > ?`, id[:], time.Now().UnixMilli())
		return err
	})
	return existed, err
}

// Secret implements resource.Channels.
func (d *DB) Secret(ctx context.Context) ([]byte, error) { return d.db.Secret(ctx) }
