package eventdb

import (
	"context"
	"database/sql"
	"errors"
	"slices"
	"strconv"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/internal/store"
)

// arrival is an event with all that can be worked out before the writer's turn.
type arrival struct {
	events.Record
	event   *nostr.Event
	address string
	tags    []events.Key
	// The deletions that would bar it.
	byID, byAddress, byAuthor []byte
}

func (s *Store) prepare(e *nostr.Event) (*arrival, error) {
	switch {
	case !signed.IsHex(e.ID, 64) || !signed.IsHex(e.PubKey, 64) || !signed.IsHex(e.Sig, 128) ||
		e.CreatedAt < 0 || e.CreatedAt > signed.MaxTimestamp || e.Kind < 0 || e.Kind > signed.MaxKind:
		return nil, errors.New("the event is malformed")
	case nostr.IsEphemeralKind(e.Kind):
		return nil, events.ErrEphemeral
	case s.expired(e):
		return nil, events.ErrExpired
	}
	a := &arrival{Record: events.Encode(e), event: e, address: events.Address(e), byAuthor: target(e.PubKey, everything)}
	a.tags = tagKeys(a.Record)
	if deletable(e.Kind) {
		a.byID = target(e.PubKey, e.ID)
	}
	if a.address != "" {
		a.byAddress = target(e.PubKey, a.address)
	}
	return a, nil
}

func tagKeys(r events.Record) []events.Key {
	var keys []events.Key
	for letter, value := range r.Tags() {
		keys = append(keys, events.TagKey(letter, value))
	}
	slices.Sort(keys)
	return slices.Compact(keys)
}

// placeBits of the id follow created_at in a place, inverted: by falling place,
// events are newest first and then, but for rare ties, by rising id.
const placeBits = 16

func place(r events.Record) int64 {
	start, _ := strconv.ParseUint(r.ID[:placeBits/4], 16, placeBits) // Checked before it was stored.
	return lastPlace(r.CreatedAt) - int64(start)
}

func firstPlace(createdAt int64) int64 { return createdAt << placeBits }
func lastPlace(createdAt int64) int64  { return firstPlace(createdAt) | (1<<placeBits - 1) }

// SaveEvent stores an event of any kind, with its effects on others, and returns
// once that is on disk. An error for which events.Unwanted holds is no failure.
func (s *Store) SaveEvent(ctx context.Context, e *nostr.Event) error {
	a, err := s.prepare(e)
	if err != nil {
		return err
	}
	return s.db.Write(ctx, func(ctx context.Context, tx *store.Tx) error { return s.save(ctx, tx, a) })
}

// SaveAll is SaveEvent for many events in one commit. It returns each event's
// outcome: nil, or why it was not stored.
func (s *Store) SaveAll(ctx context.Context, batch []*nostr.Event) ([]error, error) {
	arrivals, outcomes := make([]*arrival, len(batch)), make([]error, len(batch))
	for i, e := range batch {
		arrivals[i], outcomes[i] = s.prepare(e)
	}
	return outcomes, s.db.Write(ctx, func(ctx context.Context, tx *store.Tx) error {
		for i, a := range arrivals {
			if a == nil {
				continue
			}
			if outcomes[i] = s.save(ctx, tx, a); outcomes[i] != nil && !events.Unwanted(outcomes[i]) {
				return outcomes[i]
			}
		}
		return nil
	})
}

// save refuses, if it does, before it has changed anything.
func (s *Store) save(ctx context.Context, tx *store.Tx, a *arrival) error {
	if err := s.admit(ctx, tx, a); err != nil {
		return err
	}
	var address, expiry any
	if a.address != "" {
		if err := s.supersede(ctx, tx, a); err != nil {
			return err
		}
		address = int64(addressKey(a.address))
	}
	if at, expires := events.Expiry(a.event); expires {
		expiry = at
	}
	announce(tx, a.event)
	if err := s.insert(tx, a, address, expiry); err != nil {
		return err
	}
	switch {
	case a.Kind == nostr.KindDeletion:
		return s.obeyDeletion(ctx, tx, a.event)
	case events.Vanishes(a.event, s.Here):
		return s.obeyVanish(ctx, tx, a.event)
	}
	return nil
}

func (s *Store) insert(tx *store.Tx, a *arrival, address, expiry any) error {
	const insertEvent = `INSERT INTO events (id_key, author_key, kind, place, address_key, expires_at, json) VALUES (?, ?, ?, ?, ?, ?, ?)`
	at := place(a.Record)
	row := []any{int64(events.HexKey(a.ID)), int64(events.HexKey(a.PubKey)), a.Kind, at, address, expiry, a.JSON}
	if s.db.Shared() { // One statement, so that nothing waits for the new seq.
		_, err := tx.Exec(`WITH e AS (`+insertEvent+` RETURNING place, seq, kind)
			INSERT INTO event_tags SELECT unnest(?::bigint[]), * FROM e`, append(row, listOf(s.db, a.tags))...)
		return err
	}
	seq, err := tx.Insert(insertEvent, row...)
	for i := 0; i < len(a.tags) && err == nil; i++ {
		_, err = tx.Exec(`INSERT INTO event_tags VALUES (?, ?, ?, ?)`, int64(a.tags[i]), at, seq, a.Kind)
	}
	return err
}

// obstacles finds, in one statement, the first reason not to store an event.
const obstacles = `
	SELECT 'duplicate' FROM events WHERE id_key = ?1 AND substr(json, 8, 64) = ?2
	UNION ALL SELECT 'deleted' FROM event_deletions WHERE target = ?4
	UNION ALL SELECT 'deleted' FROM event_deletions WHERE target = ?5 AND until >= ?7
	UNION ALL SELECT 'deleted' FROM event_deletions WHERE target = ?6 AND until >= ?7
	UNION ALL SELECT 'banned' FROM relay_rules WHERE list = '` + string(events.BannedEvents) + `' AND item = ?2
	UNION ALL SELECT 'banned' FROM relay_rules WHERE list = '` + string(events.BannedKeys) + `' AND item = ?3`

func (s *Store) admit(ctx context.Context, tx *store.Tx, a *arrival) error {
	var obstacle string
	err := tx.QueryRow(obstacles, int64(events.HexKey(a.ID)), a.ID, a.PubKey, a.byID, a.byAddress, a.byAuthor, a.CreatedAt).Scan(&obstacle)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return s.admitWrap(ctx, a.event)
	case err != nil:
		return err
	case obstacle == "duplicate":
		return events.ErrDuplicate
	case obstacle == "deleted":
		return events.ErrDeleted
	case events.Vanishes(a.event, s.Here): // the right of a banned key too
		return nil
	}
	return events.ErrBanned
}

// admitWrap refuses a gift wrap that one of its recipients has deleted.
func (s *Store) admitWrap(ctx context.Context, e *nostr.Event) error {
	for _, recipient := range wrapRecipients(e) {
		deleted, err := s.exists(ctx, `SELECT 1 FROM event_deletions WHERE target IN (?, ?) AND until >= ?`,
			target(recipient, e.ID), target(recipient, everything), int64(e.CreatedAt))
		if err != nil {
			return err
		}
		if deleted {
			return events.ErrDeleted
		}
	}
	return nil
}

// supersede removes the version that a replaces. On equal timestamps the lower
// id wins (NIP-01).
func (s *Store) supersede(ctx context.Context, tx *store.Tx, a *arrival) error {
	old, err := s.atAddress(ctx, a.address)
	if old == nil {
		return err
	}
	if (old.CreatedAt > a.CreatedAt || old.CreatedAt == a.CreatedAt && old.ID < a.ID) && !s.expired(old.event) {
		return events.ErrStale
	}
	return s.remove(tx, old)
}
