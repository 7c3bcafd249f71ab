package eventdb

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/store"
)

// Rules returns all the administrators' lists.
func (s *Store) Rules(ctx context.Context) (events.Rules, error) {
	rows, err := s.db.Query(ctx, `SELECT list, item, note FROM relay_rules`)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	rules := events.Rules{}
	for rows.Next() {
		var list events.List
		var item, note string
		if err := rows.Scan(&list, &item, &note); err != nil {
			return nil, err
		}
		if rules[list] == nil {
			rules[list] = map[string]string{}
		}
		rules[list][item] = note
	}
	return rules, rows.Err()
}

// ChangeRules edits the lists. In the same commit, a ban moves the affected events to
// withheld_events, and lifting a ban restores those that would still be accepted.
func (s *Store) ChangeRules(ctx context.Context, c events.RuleChange) error {
	return s.db.Write(ctx, func(ctx context.Context, tx *store.Tx) error {
		if _, err := tx.Exec(`DELETE FROM relay_rules WHERE list = ? AND item = ?`, string(c.Off), c.Item); err != nil {
			return err
		}
		if err := s.announceRules(ctx, tx); err != nil {
			return err
		}
		if c.Onto != "" {
			if _, err := tx.Exec(`INSERT INTO relay_rules VALUES (?, ?, ?) ON CONFLICT (list, item) DO UPDATE SET note = excluded.note`,
				string(c.Onto), c.Item, c.Note); err != nil {
				return err
			}
		}
		key := int64(events.HexKey(c.Item))
		switch {
		case c.Onto == events.BannedKeys:
			return s.withhold(ctx, tx, `SELECT seq, json FROM events WHERE author_key = ? AND substr(json, 84, 64) = ?`, key, c.Item)
		case c.Onto == events.BannedEvents:
			return s.withhold(ctx, tx, `SELECT seq, json FROM events WHERE id_key = ? AND substr(json, 8, 64) = ?`, key, c.Item)
		case c.Off == events.BannedKeys:
			return s.restore(ctx, tx, `SELECT 0 AS seq, json FROM withheld_events WHERE pubkey = ? AND id > ? ORDER BY id`, c.Item)
		case c.Off == events.BannedEvents:
			return s.restore(ctx, tx, `SELECT 0 AS seq, json FROM withheld_events WHERE id = ? AND id > ?`, c.Item)
		}
		return nil
	})
}

// withhold moves the events that query finds to withheld_events.
func (s *Store) withhold(ctx context.Context, tx *store.Tx, query string, args ...any) error {
	return s.drain(ctx, func(r *row) error {
		if _, err := tx.Exec(`INSERT INTO withheld_events VALUES (?, ?, ?, ?) ON CONFLICT DO NOTHING`, r.ID, r.PubKey, r.CreatedAt, r.JSON); err != nil {
			return err
		}
		return s.remove(tx, r)
	}, query, args...)
}

// restore stores the withheld events that query finds again, paging through them by
// id.
func (s *Store) restore(ctx context.Context, tx *store.Tx, query, item string) error {
	for after := ""; ; {
		page, err := s.loadBatch(ctx, query, item, after)
		if len(page) == 0 {
			return err
		}
		for _, r := range page {
			a, err := s.prepare(r.event)
			if err == nil {
				err = s.save(ctx, tx, a)
			}
			if after = r.ID; errors.Is(err, events.ErrBanned) {
				continue // The other list, of keys or of events, still bans it.
			}
			if err != nil && !events.IsRejection(err) {
				return err
			}
			if _, err := tx.Exec(`DELETE FROM withheld_events WHERE id = ?`, r.ID); err != nil {
				return err
			}
		}
	}
}
