package eventdb

import (
	"context"
	"database/sql"
	"encoding/binary"
	"strings"

	"github.com/nostrpod/nostrpod/internal/nostr/words"
	"github.com/nostrpod/nostrpod/internal/store"
)

// fts is the wordIndex on SQLite's FTS4.
type fts struct{}

// match does not escape the phrases, because the only ASCII characters in tokens are
// letters and digits.
func (fts) match(p *plan, q words.Query) {
	var phrases []string
	for _, phrase := range q {
		phrases = append(phrases, `"`+strings.TrimSpace(string(phrase))+`"`)
	}
	p.add(`event_words CROSS JOIN events x ON x.seq = event_words.docid WHERE event_words MATCH ?`, strings.Join(phrases, " "))
}

func (fts) rank(ctx context.Context, c *cursor, p *plan) (matches []match, err error) {
	query := p.wrap(`SELECT x.seq, x.place, matchinfo(event_words, 'pnalx') FROM `, ` ORDER BY event_words.docid DESC`)
	err = c.store.each(ctx, c.q, p, query, func(rows *sql.Rows) (bool, error) {
		var m match
		var info sql.RawBytes
		if err := rows.Scan(&m.seq, &m.place, &info); err != nil {
			return false, err
		}
		m.score = matchinfoScore(info)
		matches = append(matches, m)
		return len(matches) < rankedMatches, nil
	})
	return matches, err
}

func matchinfoScore(info []byte) (total float64) {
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
		total += phraseScore(inTitle, inBody, length/averageLength, titles+bodies, documents)
	}
	return total
}

func (fts) add() string {
	return `INSERT INTO event_words (docid, title, body)
		SELECT seq, value ->> 1, value ->> 2 FROM json_each(?) CROSS JOIN events ON seq = value ->> 0`
}

// forget only queues the words for purge. Until that runs, they stay in the index but
// lead to no event.
func (fts) forget(tx *store.Tx, r *row) error {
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

// purge takes the words of removed events out of the index.
func (fts) purge(ctx context.Context, s *Store) error {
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
