package eventdb

import (
	"context"
	"crypto/sha256"
	"iter"
	"slices"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/internal/store"
)

// allEvents stands in for the id in the deletion key of a request to vanish.
const allEvents = "*"

// deletionKey returns the value of event_deletions.target, which records that pubkey
// has asked to delete the named id or address.
func deletionKey(pubkey, named string) []byte {
	var short [160]byte
	sum := sha256.Sum256(append(append(short[:0], pubkey...), named...))
	return slices.Clone(sum[:16])
}

// deletable is false for deletion and vanish requests, which cannot be taken back.
func deletable(kind int) bool { return kind != nostr.KindDeletion && kind != events.KindVanish }

// wrapRecipients returns the recipients of a gift wrap. They may delete it, since its
// author is a throwaway key (NIP-59).
func wrapRecipients(e *nostr.Event) (keys []string) {
	if e.Kind != nostr.KindGiftWrap {
		return nil
	}
	for tag := range e.Tags.FindAll("p") {
		if signed.IsHex(tag[1], 64) {
			keys = append(keys, tag[1])
		}
	}
	return keys
}

// deletions yields each id that a deletion request names, and each address that
// belongs to its author, with the latest created_at that the deletion covers.
func deletions(request *nostr.Event) iter.Seq2[string, int64] {
	return func(yield func(string, int64) bool) {
		for _, tag := range request.Tags {
			if len(tag) < 2 {
				continue
			}
			if tag[0] == "e" && signed.IsHex(tag[1], 64) && !yield(tag[1], signed.MaxTimestamp) {
				return
			}
			// The last colon is often left off when there is no d.
			parts := append(strings.SplitN(tag[1], ":", 3), "", "")
			if tag[0] == "a" && parts[1] == request.PubKey && !yield(strings.Join(parts[:3], ":"), int64(request.CreatedAt)) {
				return
			}
		}
	}
}

// applyDeletion carries out a deletion request (NIP-09) that has just been inserted.
func (s *Store) applyDeletion(ctx context.Context, tx *store.Tx, request *nostr.Event) error {
	var seq int64
	if err := tx.QueryRow(`SELECT max(seq) FROM events`).Scan(&seq); err != nil {
		return err
	}
	for named, until := range deletions(request) {
		if _, err := tx.Exec(`INSERT INTO event_deletions VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, deletionKey(request.PubKey, named), seq, until); err != nil {
			return err
		}
		find := s.atAddress
		if signed.IsHex(named, 64) {
			find = s.withID
		}
		found, err := find(ctx, named)
		if err != nil {
			return err
		}
		if found != nil && deletable(found.Kind) && found.CreatedAt <= until && owns(request.PubKey, found.event) {
			if err := s.remove(tx, found); err != nil {
				return err
			}
		}
	}
	return nil
}

func owns(pubkey string, e *nostr.Event) bool {
	return e.PubKey == pubkey || slices.Contains(wrapRecipients(e), pubkey)
}

// applyVanish removes all that a key wrote up to its request, and the gift wraps
// sent to it (NIP-62).
func (s *Store) applyVanish(ctx context.Context, tx *store.Tx, request *nostr.Event) error {
	key, until := request.PubKey, int64(request.CreatedAt)
	if _, err := tx.Exec(`INSERT INTO event_deletions VALUES (?, 0, ?) ON CONFLICT (target, request) DO UPDATE SET until = excluded.until`,
		deletionKey(key, allEvents), until); err != nil {
		return err
	}
	if _, err := tx.Exec(`DELETE FROM withheld_events WHERE pubkey = ? AND created_at <= ?`, key, until); err != nil {
		return err
	}
	drop := func(r *row) error { return s.remove(tx, r) }
	err := s.drain(ctx, drop, `SELECT seq, json FROM `+byAuthor.from(s.db)+`
		AND author_key = ? AND place <= ? AND substr(json, 84, 64) = ? AND substr(json, 8, 64) != ?`,
		int64(events.HexKey(key)), lastPlace(until), key, request.ID)
	if err != nil {
		return err
	}
	// Searching the JSON as text is safe, because unescaped quotes can only belong to a
	// real tag.
	return s.drain(ctx, drop, `SELECT e.seq, e.json FROM event_tags t CROSS JOIN events e
		WHERE e.seq = t.seq AND t.tag = ? AND t.place <= ? AND t.kind = ? AND `+s.db.ContainsSQL(`e.json`, `?`),
		int64(events.TagKey('p', key)), lastPlace(until), nostr.KindGiftWrap, `["p","`+key+`"`)
}

// drain calls take for each row of query, and repeats the query until it finds
// nothing. take must remove the row.
func (s *Store) drain(ctx context.Context, take func(*row) error, query string, args ...any) error {
	for {
		page, err := s.loadBatch(ctx, query, args...)
		if len(page) == 0 {
			return err
		}
		for i := range page {
			if err := take(&page[i]); err != nil {
				return err
			}
		}
	}
}

// remove takes an event out of every table.
func (s *Store) remove(tx *store.Tx, r *row) error {
	invalidateCaches(tx, r.event)
	if _, err := tx.Exec(`DELETE FROM events WHERE seq = ?`, r.seq); err != nil {
		return err
	}
	for _, tag := range tagKeys(r.Record) {
		if _, err := tx.Exec(`DELETE FROM event_tags WHERE tag = ? AND place = ? AND seq = ?`, int64(tag), place(r.Record), r.seq); err != nil {
			return err
		}
	}
	if r.Kind == nostr.KindDeletion {
		for named := range deletions(r.event) {
			if _, err := tx.Exec(`DELETE FROM event_deletions WHERE target = ? AND request = ?`, deletionKey(r.PubKey, named), r.seq); err != nil {
				return err
			}
		}
	}
	if _, err := tx.Exec(`UPDATE event_progress SET bytes = bytes - ? WHERE measured >= ?`, len(r.JSON), r.seq); err != nil {
		return err
	}
	if err := recordRemovedList(tx, r); err != nil {
		return err
	}
	return s.words.forget(tx, r)
}
