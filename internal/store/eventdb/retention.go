package eventdb

import (
	"context"
	"math"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/store"
)

// Prune removes expired events, then those that are too old, and then the oldest until
// the rest fit the size limit. It returns how many it removed.
//
// Members' events are removed only when they expire. The age limit also spares
// replaceable events, which stay current however old they are, and private messages to
// members. The size limit removes those messages last.
func (s *Store) Prune(ctx context.Context, keep events.Retention) (int, error) {
	sw := &sweep{store: s, members: keep.Members, excess: math.MaxInt64}
	if err := sw.apply(ctx, keep); err != nil {
		return sw.removed, err
	}
	return sw.removed, s.words.purge(ctx, s)
}

func (sw *sweep) apply(ctx context.Context, keep events.Retention) error {
	now := func() []any { return []any{sw.store.Now().Unix()} }
	if err := sw.run(ctx, `SELECT seq, json FROM events WHERE expires_at <= ?`, now); err != nil {
		return err
	}
	if keep.Before > 0 {
		if err := sw.removeOldest(ctx, firstPlace(keep.Before)-1, sw.notToMembers()+notReplaceable); err != nil {
			return err
		}
	}
	if keep.Bytes == 0 {
		return nil
	}
	size, err := sw.store.size(ctx)
	if err != nil {
		return err
	}
	sw.excess = size - keep.Bytes
	if err := sw.removeOldest(ctx, math.MaxInt64, sw.notToMembers()); err != nil {
		return err
	}
	return sw.removeOldest(ctx, math.MaxInt64, ``)
}

const notReplaceable = ` AND NOT (kind IN (0, 3) OR kind BETWEEN 10000 AND 19999)`

func (sw *sweep) notToMembers() string {
	return ` AND NOT (kind IN ` + privateKinds + ` AND +seq IN
		(SELECT seq FROM event_tags WHERE tag` + isIn(sw.store.db, `?4`) + ` AND kind IN ` + privateKinds + `))`
}

// sweep is one run of Prune.
type sweep struct {
	store   *Store
	members []string
	excess  int64 // bytes still to be freed
	removed int
	reached int64 // the place of the last event removed
}

// removeOldest removes the events of non-members up to a place, oldest first. If there
// is a condition, its parameter ?4 is the list of the members' p tag keys.
func (sw *sweep) removeOldest(ctx context.Context, upTo int64, condition string) error {
	db := sw.store.db
	lists := []any{listOf(db, events.HexKeys(sw.members))}
	if condition != "" {
		lists = append(lists, listOf(db, events.TagFilter{Letter: 'p', Values: sw.members}.Keys()))
	}
	sw.reached = 0
	return sw.run(ctx, `SELECT seq, json FROM `+byTime.from(db)+`
		AND place BETWEEN ?1 AND ?2 AND author_key NOT IN (`+db.Pick(`SELECT value FROM json_each(?3)`, `SELECT unnest(?3::bigint[])`)+`)`+condition+` ORDER BY place`,
		func() []any { return append([]any{sw.reached, upTo}, lists...) })
}

// run removes the events that query finds. Each write removes one page, and the query
// runs outside the writer, so that other writes never wait long.
func (sw *sweep) run(ctx context.Context, query string, args func() []any) error {
	for sw.excess > 0 && ctx.Err() == nil {
		page, err := sw.store.loadBatch(ctx, query, args()...)
		if len(page) == 0 {
			return err
		}
		n := 0
		for ; n < len(page) && sw.excess > 0; n++ {
			sw.excess, sw.reached = sw.excess-int64(len(page[n].JSON)), place(page[n].Record)
		}
		err = sw.store.db.Write(ctx, func(ctx context.Context, tx *store.Tx) error {
			for _, r := range page[:n] {
				if err := sw.store.removeID(ctx, tx, r.ID); err != nil {
					return err
				}
			}
			return nil
		})
		if err != nil {
			return err
		}
		sw.removed += n
	}
	return ctx.Err()
}

func (s *Store) removeID(ctx context.Context, tx *store.Tx, id string) error {
	found, err := s.withID(ctx, id)
	if found == nil {
		return err
	}
	return s.remove(tx, found)
}

// size returns the total size of all events' JSON. It keeps a running total, so only
// new events are measured.
func (s *Store) size(ctx context.Context) (int64, error) {
	const step = 20_000
	for {
		var bytes int64
		var current bool
		err := s.db.QueryRow(ctx, `SELECT bytes, measured >= (SELECT coalesce(max(seq), 0) FROM events) FROM event_progress`).Scan(&bytes, &current)
		if err != nil || current {
			return bytes, err
		}
		err = s.db.Write(ctx, func(_ context.Context, tx *store.Tx) error {
			return tx.ExecRow(`UPDATE event_progress SET
				bytes = bytes + (SELECT coalesce(sum(octet_length(json)), 0) FROM events WHERE seq > measured AND seq <= measured + ?1),
				measured = `+s.db.Pick(`max(measured, min`, `greatest(measured, least`)+`(measured + ?1, (SELECT coalesce(max(seq), 0) FROM events)))
				RETURNING bytes, measured >= (SELECT coalesce(max(seq), 0) FROM events)`, step).Scan(&bytes, &current)
		})
		if err != nil || current {
			return bytes, err
		}
	}
}

// DeleteEvent removes an event, which may then be stored again.
func (s *Store) DeleteEvent(ctx context.Context, e *nostr.Event) error {
	return s.db.Write(ctx, func(ctx context.Context, tx *store.Tx) error { return s.removeID(ctx, tx, e.ID) })
}
