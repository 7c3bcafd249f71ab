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

// preparedEvent is an event with everything that can be computed before the write, to
// keep that work out of the single writer.
type preparedEvent struct {
	events.Record
	event   *nostr.Event
	address string
	tags    []events.Key
	// The keys of the deletion requests that would prevent storing it.
	byID, byAddress, byAuthor []byte
}

func (s *Store) prepare(e *nostr.Event) (*preparedEvent, error) {
	switch {
	case !signed.IsHex(e.ID, 64) || !signed.IsHex(e.PubKey, 64) || !signed.IsHex(e.Sig, 128) ||
		e.CreatedAt < 0 || e.CreatedAt > signed.MaxTimestamp || e.Kind < 0 || e.Kind > signed.MaxKind:
		return nil, errors.New("the event is malformed")
	case nostr.IsEphemeralKind(e.Kind):
		return nil, events.ErrEphemeral
	case s.expired(e):
		return nil, events.ErrExpired
	}
	a := &preparedEvent{Record: events.Encode(e), event: e, address: events.Address(e), byAuthor: deletionKey(e.PubKey, allEvents)}
	a.tags = tagKeys(a.Record)
	if deletable(e.Kind) {
		a.byID = deletionKey(e.PubKey, e.ID)
	}
	if a.address != "" {
		a.byAddress = deletionKey(e.PubKey, a.address)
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

// The place column is an event's sort key: created_at, followed by the first placeBits
// of the id, inverted. In descending order of place, events are newest first and then
// by rising id, except for rare ties.
const placeBits = 16

func place(r events.Record) int64 {
	start, _ := strconv.ParseUint(r.ID[:placeBits/4], 16, placeBits) // Checked before it was stored.
	return lastPlace(r.CreatedAt) - int64(start)
}

func firstPlace(createdAt int64) int64 { return createdAt << placeBits }
func lastPlace(createdAt int64) int64  { return firstPlace(createdAt) | (1<<placeBits - 1) }

// SaveEvent stores an event of any kind, applies its effects on others, and returns
// once that is on disk. If events.IsRejection is true of the error, the event was
// declined and the store has not failed.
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
	prepared, outcomes := make([]*preparedEvent, len(batch)), make([]error, len(batch))
	for i, e := range batch {
		prepared[i], outcomes[i] = s.prepare(e)
	}
	return outcomes, s.db.Write(ctx, func(ctx context.Context, tx *store.Tx) error {
		for i, a := range prepared {
			if a == nil {
				continue
			}
			if outcomes[i] = s.save(ctx, tx, a); outcomes[i] != nil && !events.IsRejection(outcomes[i]) {
				return outcomes[i]
			}
		}
		return nil
	})
}

// save stores an event within tx. If it rejects the event, it has changed nothing.
func (s *Store) save(ctx context.Context, tx *store.Tx, a *preparedEvent) error {
	if err := s.checkStorable(ctx, tx, a); err != nil {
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
	invalidateCaches(tx, a.event)
	if err := s.insert(tx, a, address, expiry); err != nil {
		return err
	}
	switch {
	case a.Kind == nostr.KindDeletion:
		return s.applyDeletion(ctx, tx, a.event)
	case events.IsVanishRequest(a.event, s.isOwnURL):
		return s.applyVanish(ctx, tx, a.event)
	}
	return nil
}

func (s *Store) insert(tx *store.Tx, a *preparedEvent, address, expiry any) error {
	const insertEvent = `INSERT INTO events (id_key, author_key, kind, place, address_key, expires_at, json) VALUES (?, ?, ?, ?, ?, ?, ?)`
	at := place(a.Record)
	row := []any{int64(events.HexKey(a.ID)), int64(events.HexKey(a.PubKey)), a.Kind, at, address, expiry, a.JSON}
	if s.db.Shared() { // Use one statement, to save a round trip for the new seq.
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

// selectRejection finds, in one statement, the first reason not to store an event.
const selectRejection = `
	SELECT 'duplicate' FROM events WHERE id_key = ?1 AND substr(json, 8, 64) = ?2
	UNION ALL SELECT 'deleted' FROM event_deletions WHERE target = ?4
	UNION ALL SELECT 'deleted' FROM event_deletions WHERE target = ?5 AND until >= ?7
	UNION ALL SELECT 'deleted' FROM event_deletions WHERE target = ?6 AND until >= ?7
	UNION ALL SELECT 'banned' FROM relay_rules WHERE list = '` + string(events.BannedEvents) + `' AND item = ?2
	UNION ALL SELECT 'banned' FROM relay_rules WHERE list = '` + string(events.BannedKeys) + `' AND item = ?3`

// checkStorable rejects an event that is a duplicate, was deleted or is banned.
func (s *Store) checkStorable(ctx context.Context, tx *store.Tx, a *preparedEvent) error {
	var reason string
	err := tx.QueryRow(selectRejection, int64(events.HexKey(a.ID)), a.ID, a.PubKey, a.byID, a.byAddress, a.byAuthor, a.CreatedAt).Scan(&reason)
	switch {
	case errors.Is(err, sql.ErrNoRows):
		return s.checkWrapNotDeleted(ctx, a.event)
	case err != nil:
		return err
	case reason == "duplicate":
		return events.ErrDuplicate
	case reason == "deleted":
		return events.ErrDeleted
	case events.IsVanishRequest(a.event, s.isOwnURL): // Even a banned key may ask to vanish.
		return nil
	}
	return events.ErrBanned
}

// checkWrapNotDeleted rejects a gift wrap that one of its recipients has deleted.
func (s *Store) checkWrapNotDeleted(ctx context.Context, e *nostr.Event) error {
	for _, recipient := range wrapRecipients(e) {
		deleted, err := s.exists(ctx, `SELECT 1 FROM event_deletions WHERE target IN (?, ?) AND until >= ?`,
			deletionKey(recipient, e.ID), deletionKey(recipient, allEvents), int64(e.CreatedAt))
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
func (s *Store) supersede(ctx context.Context, tx *store.Tx, a *preparedEvent) error {
	old, err := s.atAddress(ctx, a.address)
	if old == nil {
		return err
	}
	if (old.CreatedAt > a.CreatedAt || old.CreatedAt == a.CreatedAt && old.ID < a.ID) && !s.expired(old.event) {
		return events.ErrStale
	}
	return s.remove(tx, old)
}
