package eventdb

import (
	"context"
	"database/sql"
	"fmt"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/internal/nostr/words"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/postgres"
)

// gin is the wordIndex on PostgreSQL, built on a GIN index. PostgreSQL's own text
// search would split and normalize words differently, and misses phrases in long
// texts.
type gin struct{}

// hasTokens returns the condition that the index on event_words can answer: the event
// contains every token of text.
func hasTokens(text string) string {
	return postgres.Bitmaps + `string_to_array(trim(title || body), ' ') @> string_to_array(trim(` + text + `), ' ')`
}

// match passes the phrases as the first parameters, which rank refers to by number.
func (gin) match(p *plan, q words.Query) {
	p.add(`event_words w JOIN events x ON x.seq = w.seq WHERE true`)
	var all words.Tokens
	for i, phrase := range q {
		p.add(fmt.Sprintf(` AND (strpos(title, ?%[1]d) > 0 OR strpos(body, ?%[1]d) > 0)`, i+1), string(phrase))
		all = all.Append(phrase)
	}
	p.add(` AND `+hasTokens(`?`), string(all))
}

// occurrences returns SQL that counts a phrase in a column. It doubles the spaces, so
// that adjacent occurrences do not share one and are both counted.
func occurrences(column string, parameter int) string {
	return fmt.Sprintf(`cardinality(string_to_array(replace(' ' || %s, ' ', '  '), ' ' || replace(trim(?%d::text), ' ', '  ') || ' ')) - 1`, column, parameter)
}

// rank uses the average length of the matches in place of that of all documents.
func (g gin) rank(ctx context.Context, c *cursor, p *plan) (matches []match, err error) {
	phrases := c.q.Search
	columns := []string{`x.seq, x.place, octet_length(title || body) - octet_length(replace(title || body, ' ', ''))`}
	for i := range phrases {
		columns = append(columns, occurrences(`title`, i+1), occurrences(`body`, i+1))
	}
	query := p.wrap(`SELECT `+strings.Join(columns, `, `)+` FROM `, ` ORDER BY w.seq DESC LIMIT `, strconv.Itoa(rankedMatches))
	var counts [][]float64 // for each match: its length, then the hits in title and body
	var lengths float64
	err = c.store.each(ctx, c.q, p, query, func(rows *sql.Rows) (bool, error) {
		var m match
		row, fields := make([]float64, len(columns)), []any{&m.seq, &m.place}
		for i := range row {
			fields = append(fields, &row[i])
		}
		err := rows.Scan(fields...)
		matches, counts, lengths = append(matches, m), append(counts, row), lengths+row[0]
		return err == nil, err
	})
	if err != nil || len(matches) < 2 {
		return matches, err
	}
	for i, phrase := range phrases {
		docsWithPhrase, documents := 1.0, 1.0 // A single phrase's rarity changes no order.
		if len(phrases) > 1 {
			if docsWithPhrase, documents, err = g.rarity(ctx, c, phrase); err != nil {
				return nil, err
			}
		}
		for m, row := range counts {
			matches[m].score += phraseScore(row[1+2*i], row[2+2*i], row[0]*float64(len(matches))/lengths, docsWithPhrase, documents)
		}
	}
	return matches, nil
}

// rarity counts the documents that contain a phrase's tokens, up to rankedMatches, and
// estimates the number of all documents.
func (gin) rarity(ctx context.Context, c *cursor, phrase words.Tokens) (docsWithPhrase, documents float64, err error) {
	query := `SELECT count(*), (SELECT indexed FROM event_progress) FROM (SELECT FROM event_words WHERE ` + hasTokens(`?`) + ` LIMIT ?) some_holders`
	err = c.store.each(ctx, c.q, &plan{args: []any{string(phrase), rankedMatches}, slow: true}, query, func(rows *sql.Rows) (bool, error) {
		return false, rows.Scan(&docsWithPhrase, &documents)
	})
	return docsWithPhrase, documents, err
}

func (gin) add() string {
	return `INSERT INTO event_words SELECT seq, value ->> 1, value ->> 2
		FROM json_array_elements(?::text::json), LATERAL (SELECT seq FROM events WHERE seq = (value ->> 0)::bigint LIMIT 1) stored`
}

func (gin) forget(tx *store.Tx, r *row) error {
	_, err := tx.Exec(`DELETE FROM event_words WHERE seq = ?`, r.seq)
	return err
}

func (gin) purge(context.Context, *Store) error { return nil }
