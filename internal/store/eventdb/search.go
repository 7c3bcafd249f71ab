package eventdb

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"strconv"
	"syscall"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/words"
	"github.com/nostrpod/nostrpod/internal/store"
)

const (
	// rankedMatches is how many of a search's most recent matches are ranked.
	rankedMatches = 10_000
	// indexBatch events are indexed in one write.
	indexBatch = 2048
)

// wordIndex is the part of search that differs between the databases.
type wordIndex interface {
	// match starts a plan that selects the events containing every phrase.
	match(p *plan, q words.Query)
	// rank scores the plan's rankedMatches most recent matches.
	rank(ctx context.Context, c *cursor, p *plan) ([]match, error)
	// add returns the statement that indexes a JSON list of [seq, title, body]. It skips
	// events that were removed after they were read.
	add() string
	// forget removes an event from the index. It may leave part of the work to purge.
	forget(tx *store.Tx, r *row) error
	purge(ctx context.Context, s *Store) error
}

type match struct {
	seq, place int64
	score      float64
}

// search emits matches by falling score, and equal ones newest first (NIP-50).
func (c *cursor) search(ctx context.Context) error {
	if err := c.store.indexBacklog(ctx); err != nil {
		return err
	}
	matches, err := c.store.words.rank(ctx, c, c.store.newPlan(c.q, spanOf(&c.q.Filter)))
	if err != nil {
		return err
	}
	slices.SortFunc(matches, func(a, b match) int { return cmp.Or(cmp.Compare(b.score, a.score), cmp.Compare(b.place, a.place)) })
	for i := 0; i < len(matches) && c.left > 0; i++ {
		page, _, err := c.hits(ctx, &plan{args: []any{matches[i].seq}, single: true}, selectHits+`events e WHERE seq = ?`, 1)
		if err != nil {
			return err
		}
		if err := c.emit(page); err != nil {
			return err
		}
	}
	return nil
}

// phraseScore returns one phrase's contribution to a match's BM25 score, over the
// title and the body together. length is relative to the average, and docsWithPhrase
// counts the documents that contain the phrase.
func phraseScore(inTitle, inBody, length, docsWithPhrase, documents float64) float64 {
	const saturation, lengthShare, titleWeight = 1.2, 0.75, 4
	docsWithPhrase = min(docsWithPhrase, documents)
	rarity := math.Log(1 + (documents-docsWithPhrase+0.5)/(docsWithPhrase+0.5))
	hits := titleWeight*inTitle + inBody
	return rarity * hits / (hits + saturation*(1-lengthShare+lengthShare*length))
}

// indexBacklog indexes new events, so that a search finds every acknowledged event. It
// gives up on a very long backlog, such as a large import leaves.
func (s *Store) indexBacklog(ctx context.Context) error {
	const longestWait = 8 // batches
	for range longestWait {
		if more, err := s.IndexWords(ctx); errors.Is(err, syscall.ENOSPC) {
			return nil // What is indexed can still be searched.
		} else if !more {
			return err
		}
	}
	return nil
}

type entry struct {
	seq int64
	words.Document
}

// IndexWords adds a batch of new events to the search index, and reports whether
// more are waiting. Batches cost a fraction of indexing each event as it comes.
func (s *Store) IndexWords(ctx context.Context) (more bool, err error) {
	select {
	case s.indexing <- struct{}{}:
		defer func() { <-s.indexing }()
	case <-ctx.Done():
		return false, context.Cause(ctx)
	}
	var from, newest int64
	err = s.db.QueryRow(ctx, `SELECT indexed, (SELECT coalesce(max(seq), 0) FROM events) FROM event_progress`).Scan(&from, &newest)
	if err != nil || from >= newest {
		return false, err
	}
	entries, to, err := s.readWords(ctx, from, min(newest, from+indexBatch))
	if err != nil {
		return false, err
	}
	err = s.db.Write(ctx, func(_ context.Context, tx *store.Tx) error { return s.addWords(tx, entries, from, to) })
	return err == nil && to < newest, err
}

// readWords returns the words of the events whose seq is after from and up to to, and
// the last seq that it covered.
func (s *Store) readWords(ctx context.Context, from, to int64) (entries []entry, reached int64, err error) {
	query := `SELECT seq, json FROM events WHERE seq > ? AND seq <= ? AND +kind` + isIn(s.db, `?`) + ` ORDER BY seq`
	rows, err := s.db.Query(ctx, s.limitBytes(`seq, json`, query), from, to, listOf(s.db, events.SearchedKinds))
	if err != nil {
		return nil, 0, err
	}
	defer rows.Close()
	var json string
	for size := 0; rows.Next(); {
		if err := rows.Scan(&reached, &json); err != nil {
			return nil, 0, err
		}
		record, err := events.Decode(json)
		if err != nil {
			return nil, 0, err
		}
		if d := record.Words(); d != (words.Document{}) {
			entries = append(entries, entry{reached, d})
		}
		if size += len(json); size >= pageBytes {
			return entries, reached, nil
		}
	}
	return entries, to, rows.Err()
}

func (s *Store) addWords(tx *store.Tx, entries []entry, from, to int64) error {
	moved, err := tx.Exec(`UPDATE event_progress SET indexed = ? WHERE indexed = ?`, to, from)
	if err != nil {
		return err
	}
	if n, err := moved.RowsAffected(); n == 0 {
		return err // Another process has indexed this batch.
	}
	batch := make([]byte, 0, 1<<16)
	for _, e := range entries {
		batch = append(strconv.AppendInt(append(batch, ",["...), e.seq, 10), `,"`...)
		batch = append(append(append(append(batch, e.Title...), `","`...), e.Body...), `"]`...)
	}
	if len(batch) == 0 {
		return nil
	}
	batch[0] = '['
	_, err = tx.Exec(s.words.add(), string(append(batch, ']')))
	return err
}
