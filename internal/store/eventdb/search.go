package eventdb

import (
	"cmp"
	"context"
	"database/sql"
	"encoding/binary"
	"errors"
	"math"
	"slices"
	"strconv"
	"strings"
	"syscall"

	"github.com/nostrpod/nostrpod/internal/events"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/words"
)

const (
	// rankedMatches is how many of a search's most recent matches compete.
	rankedMatches = 10_000
	// indexBatch events are indexed in one write.
	indexBatch = 2048
)

// matchExpression is safe because tokens hold no ASCII but letters and digits.
func matchExpression(q words.Query) string {
	var phrases []string
	for _, phrase := range q {
		phrases = append(phrases, `"`+strings.TrimSpace(string(phrase))+`"`)
	}
	return strings.Join(phrases, " ")
}

type match struct {
	seq, place int64
	score      float64
}

// search emits matches by falling score, and equal ones newest first (NIP-50).
func (c *cursor) search(ctx context.Context) error {
	if err := c.store.catchUp(ctx); err != nil {
		return err
	}
	p := newPlan(c.q, spanOf(&c.q.Filter))
	var matches []match
	query := p.between(`SELECT x.seq, x.place, matchinfo(event_words, 'pnalx') FROM `, ` ORDER BY event_words.docid DESC`)
	err := c.store.each(ctx, c.q, p, query, func(rows *sql.Rows) (bool, error) {
		var m match
		var info sql.RawBytes
		if err := rows.Scan(&m.seq, &m.place, &info); err != nil {
			return false, err
		}
		m.score = score(info)
		matches = append(matches, m)
		return len(matches) < rankedMatches, nil
	})
	if err != nil {
		return err
	}
	slices.SortFunc(matches, func(a, b match) int { return cmp.Or(cmp.Compare(b.score, a.score), cmp.Compare(b.place, a.place)) })
	for i := 0; i < len(matches) && c.left > 0; i++ {
		page, _, err := c.hits(ctx, &plan{args: []any{matches[i].seq}}, selectHits+`events e WHERE seq = ?`, 1)
		if err != nil {
			return err
		}
		if err := c.emit(page); err != nil {
			return err
		}
	}
	return nil
}

// score is BM25 over the title and the body together, from FTS4's matchinfo.
func score(info []byte) (total float64) {
	const saturation, lengthShare, titleWeight = 1.2, 0.75, 4
	next := func() float64 {
		n := binary.NativeEndian.Uint32(info)
		info = info[4:]
		return float64(n)
	}
	phrases, documents := int(next()), next()
	averageLength := max(next()+next(), 1)
	length := next() + next()
	for range phrases {
		inTitle, _, titles := next(), next(), next()
		inBody, _, bodies := next(), next(), next()
		holders := min(titles+bodies, documents)
		rarity := math.Log(1 + (documents-holders+0.5)/(holders+0.5))
		hits := titleWeight*inTitle + inBody
		total += rarity * hits / (hits + saturation*(1-lengthShare+lengthShare*length/averageLength))
	}
	return total
}

// catchUp makes a search see every acknowledged event. Only a backlog such as a
// large import leaves is too long to wait for.
func (s *Store) catchUp(ctx context.Context) error {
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
	err = s.db.Write(ctx, func(_ context.Context, tx *store.Tx) error { return addWords(tx, entries, from, to) })
	return err == nil && to < newest, err
}

// readWords returns the words of the events after from, and how far it came.
func (s *Store) readWords(ctx context.Context, from, to int64) (entries []entry, reached int64, err error) {
	rows, err := s.db.Query(ctx, `SELECT seq, json FROM events
		WHERE seq > ? AND seq <= ? AND +kind IN (SELECT value FROM json_each(?)) ORDER BY seq`, from, to, jsonList(events.SearchedKinds))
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
			if size += len(d.Title) + len(d.Body); size >= pageBytes/2 {
				return entries, reached, nil
			}
		}
	}
	return entries, to, rows.Err()
}

func addWords(tx *store.Tx, entries []entry, from, to int64) error {
	moved, err := tx.Exec(`UPDATE event_progress SET indexed = ? WHERE indexed = ?`, to, from)
	if err != nil {
		return err
	}
	if n, err := moved.RowsAffected(); n == 0 {
		return err // another process was quicker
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
	// The join drops the events that have gone since they were read.
	_, err = tx.Exec(`INSERT INTO event_words (docid, title, body)
		SELECT seq, value ->> 1, value ->> 2 FROM json_each(?) CROSS JOIN events ON seq = value ->> 0`, string(append(batch, ']')))
	return err
}

// forgetWords leaves the work to purgeWords. Until then a search finds the
// words, but no event behind them.
func forgetWords(tx *store.Tx, r *row) error {
	var indexed int64
	if err := tx.QueryRow(`SELECT indexed FROM event_progress`).Scan(&indexed); err != nil || r.seq > indexed {
		return err
	}
	d := r.Words()
	if d == (words.Document{}) {
		return nil
	}
	_, err := tx.Exec(`INSERT INTO event_words_leaving VALUES (?, ?, ?)`, r.seq, string(d.Title), string(d.Body))
	return err
}

// purgeWords takes the words of removed events out of the index.
func (s *Store) purgeWords(ctx context.Context) error {
	const batch = `(SELECT seq FROM event_words_leaving ORDER BY seq LIMIT 1024)`
	for ctx.Err() == nil {
		if waiting, err := s.exists(ctx, `SELECT 1 FROM event_words_leaving`); !waiting {
			return err
		}
		err := s.db.Write(ctx, func(_ context.Context, tx *store.Tx) error {
			if _, err := tx.Exec(`DELETE FROM event_words WHERE docid IN ` + batch); err != nil {
				return err
			}
			_, err := tx.Exec(`DELETE FROM event_words_leaving WHERE seq IN ` + batch)
			return err
		})
		if err != nil {
			return err
		}
	}
	return ctx.Err()
}
