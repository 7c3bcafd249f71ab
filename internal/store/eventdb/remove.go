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

// everything is what a request to vanish names.
const everything = "*"

// target stands for "this key has asked to delete that id or address".
func target(pubkey, named string) []byte {
	var short [160]byte
	sum := sha256.Sum256(append(append(short[:0], pubkey...), named...))
	return slices.Clone(sum[:16])
}

// deletable is false for the requests themselves, which cannot be taken back.
func deletable(kind int) bool { return kind != nostr.KindDeletion && kind != events.KindVanish }

// wrapRecipients may delete a gift wrap, whose author is a throwaway key (NIP-59).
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

// deletions yields each id and each own address that a deletion request names,
// with the last created_at that it covers.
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

// obeyDeletion carries out a deletion request (NIP-09) that has just been inserted.
func (s *Store) obeyDeletion(ctx context.Context, tx *store.Tx, request *nostr.Event) error {
	var seq int64
	if err := tx.QueryRow(`SELECT max(seq) FROM events`).Scan(&seq); err != nil {
		return err
	}
	for named, until := range deletions(request) {
		if _, err := tx.Exec(`INSERT INTO event_deletions VALUES (?, ?, ?) ON CONFLICT DO NOTHING`, target(request.PubKey, named), seq, until); err != nil {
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

// obeyVanish removes all that a key wrote up to its request, and the gift wraps
// sent to it (NIP-62).
func (s *Store) obeyVanish(ctx context.Context, tx *store.Tx, request *nostr.Event) error {
	key, until := request.PubKey, int64(request.CreatedAt)
	if _, err := tx.Exec(`INSERT INTO event_deletions VALUES (?, 0, ?) ON CONFLICT (target, request) DO UPDATE SET until = excluded.until`,
		target(key, everything), until); err != nil {
		return err
	}
	if _, err := tx.Exec(`DELETE FROM withheld_events WHERE pubkey = ? AND created_at <= ?`, key, until); err != nil {
		return err
	}
	drop := func(r *row) error { return s.remove(tx, r) }
	err := s.drain(ctx, drop, `SELECT seq, json FROM `+byAuthor.in(s.db)+`
		AND author_key = ? AND place <= ? AND substr(json, 84, 64) = ? AND substr(json, 8, 64) != ?`,
		int64(events.HexKey(key)), lastPlace(until), key, request.ID)
	if err != nil {
		return err
	}
	// In compact JSON, quotes that are not escaped can only be those of a real tag.
	return s.drain(ctx, drop, `SELECT e.seq, e.json FROM event_tags t CROSS JOIN events e
		WHERE e.seq = t.seq AND t.tag = ? AND t.place <= ? AND t.kind = ? AND `+s.db.Holds(`e.json`, `?`),
		int64(events.TagKey('p', key)), lastPlace(until), nostr.KindGiftWrap, `["p","`+key+`"`)
}

// drain calls take, which must remove the row, until query finds no more.
func (s *Store) drain(ctx context.Context, take func(*row) error, query string, args ...any) error {
	for {
		page, err := s.loadSome(ctx, query, args...)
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
	announce(tx, r.event)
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
			if _, err := tx.Exec(`DELETE FROM event_deletions WHERE target = ? AND request = ?`, target(r.PubKey, named), r.seq); err != nil {
				return err
			}
		}
	}
	if _, err := tx.Exec(`UPDATE event_progress SET bytes = bytes - ? WHERE measured >= ?`, len(r.JSON), r.seq); err != nil {
		return err
	}
	if err := markList(tx, r); err != nil {
		return err
	}
	return s.words.forget(tx, r)
}
