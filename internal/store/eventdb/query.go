package eventdb

import (
	"cmp"
	"context"
	"database/sql"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// pageRows bounds what one statement has to sort.
const pageRows = 2048

// Query calls yield with each match that the reader may see: newest first and
// then by rising id, or best first for a search. It holds no connection while
// yield runs, so yield may wait. An error from yield ends it.
func (s *Store) Query(ctx context.Context, q events.Query, yield func(events.Record) error) error {
	if q.Limit == 0 || q.Impossible() {
		return nil
	}
	c := &cursor{store: s, q: &q, yield: yield, left: q.Limit}
	if q.Search != nil {
		return c.search(ctx)
	}
	for within := spanOf(&q.Filter); c.left > 0 && within.low <= within.high; {
		page, more, err := c.byPlace(ctx, within)
		if err != nil {
			return err
		}
		slices.SortFunc(page, inOrder)
		if more {
			// The page may have ended among events that share a place.
			within.high = page[len(page)-1].place
			page = page[:slices.IndexFunc(page, func(h hit) bool { return h.place == within.high })]
		}
		if err := c.emit(page); err != nil || !more {
			return err
		}
		if len(page) == 0 {
			if err := c.emitTies(ctx, within.high); err != nil {
				return err
			}
			within.high--
		}
	}
	return nil
}

// hit is a row that matches according to the indexes. They hold hashes, so emit checks
// it against the filter.
type hit struct {
	events.Record
	place   int64
	expired bool
}

func inOrder(a, b hit) int {
	if a.CreatedAt != b.CreatedAt {
		return cmp.Compare(b.CreatedAt, a.CreatedAt)
	}
	return strings.Compare(a.ID, b.ID)
}

// cursor is the state of one query in progress.
type cursor struct {
	store *Store
	q     *events.Query
	yield func(events.Record) error
	left  int // how many more events the limit allows
	// dropped counts the hits that turned out not to match. Later pages are that much
	// larger.
	dropped int
}

func (c *cursor) emit(page []hit) error {
	for _, h := range page {
		switch {
		case c.left == 0:
			return nil
		case h.expired || !c.q.Matches(h.Record) || !c.q.Reader.CanRead(h.Record):
			c.dropped++
		default:
			c.left--
			if err := c.yield(h.Record); err != nil {
				return err
			}
		}
	}
	return nil
}

// pageSize asks for one extra row, which shows whether the next event has the same
// place.
func (c *cursor) pageSize() int { return min(min(c.left, pageRows)+c.dropped, pageRows) + 1 }

const selectHits = `SELECT e.json, e.expires_at FROM `

// joinEvents returns SQL that closes a subquery and loads the event for each of its
// rows.
func (p *plan) joinEvents() string {
	return p.db.Pick(` LIMIT ?) top CROSS JOIN events e WHERE e.seq = top.seq`,
		` LIMIT ?) top, LATERAL (SELECT json, expires_at FROM events WHERE seq = top.seq LIMIT 1) e`)
}

func (c *cursor) byPlace(ctx context.Context, within span) (page []hit, more bool, err error) {
	size := c.pageSize()
	if page, err := c.scanRecent(ctx, within, size); page != nil || err != nil {
		return page, true, err
	}
	p := c.store.newPlan(c.q, within)
	return c.hits(ctx, p, p.byPlace(size), size)
}

// byPlace turns the plan into a query for the size hits with the highest place.
func (p *plan) byPlace(size int) string {
	const (
		order = ` ORDER BY x.place DESC`
		// The top rows are found from the index alone, and only they are loaded.
		top, distinctTop = selectHits + `(SELECT x.seq, x.place FROM `, selectHits + `(SELECT DISTINCT x.seq, x.place FROM `
	)
	if p.single {
		return p.wrap(`SELECT x.json, x.expires_at FROM `)
	}
	p.args = append(p.args, size)
	switch {
	case p.ordered && !p.needsJoin:
		return p.wrap(`SELECT x.json, x.expires_at FROM `, order+` LIMIT ?`)
	case p.ordered && !p.db.Shared():
		return p.wrap(selectHits+`events e, `, ` AND e.seq = x.seq`+order+` LIMIT ?`)
	}
	load := p.joinEvents() + ` ORDER BY top.place DESC`
	switch {
	case p.seeks != "":
		p.args = append(p.args, size)
		return distinctTop + p.seeks + `LATERAL (SELECT x.seq, x.place FROM ` + string(p.sql) + order + ` LIMIT ?) x` + order + load
	case p.repeats:
		return p.wrap(distinctTop, order+load)
	}
	return p.wrap(top, order+load)
}

// emitTies emits, in order of id, events that share one place and fill more than a
// page. This happens because proof of work makes ids begin with the same digits.
func (c *cursor) emitTies(ctx context.Context, at int64) error {
	for after := ""; c.left > 0; {
		const id = `(SELECT substr(json, 8, 64) FROM events WHERE seq = x.seq)`
		p, size := c.store.newPlan(c.q, span{at, at}), c.pageSize()
		query := p.wrap(selectHits+`(SELECT DISTINCT x.seq, `+id+` AS id FROM `, ` AND `+id+` > ? ORDER BY id`, p.joinEvents(), ` ORDER BY top.id`)
		p.args, p.slow = append(p.args, after, size), true
		page, more, err := c.hits(ctx, p, query, size)
		if err != nil {
			return err
		}
		if err := c.emit(page); err != nil || !more {
			return err
		}
		after = page[len(page)-1].ID
	}
	return nil
}

// hits reads one page of a query that selects json and expires_at, and reports whether
// more may follow.
func (c *cursor) hits(ctx context.Context, p *plan, query string, size int) (page []hit, more bool, err error) {
	var json string
	var expiry sql.NullInt64
	bytes := 0
	if !p.single {
		query = c.store.limitBytes(`json, expires_at`, query)
	}
	err = c.store.each(ctx, c.q, p, query, func(rows *sql.Rows) (bool, error) {
		if err := rows.Scan(&json, &expiry); err != nil {
			return false, err
		}
		record, err := events.Decode(json)
		if err != nil {
			return false, err
		}
		page = append(page, hit{record, place(record), expiry.Valid && expiry.Int64 <= c.store.Now().Unix()})
		bytes += len(json)
		more = len(page) == size || bytes >= pageBytes && len(page) > 1
		return !more, nil
	})
	return page, more, err
}

// each calls next for every row until it returns false, and charges the time taken to
// the query's budget.
func (s *Store) each(ctx context.Context, q *events.Query, p *plan, query string, next func(*sql.Rows) (bool, error)) (err error) {
	left := time.Duration(math.MaxInt64)
	if q.Time != nil {
		left = *q.Time
		defer func(start time.Time) { *q.Time -= time.Since(start) }(time.Now())
	}
	if left <= 0 {
		return events.ErrTimeout
	}
	run := s.db.Query
	if p.slow {
		var cancel context.CancelFunc
		ctx, cancel = context.WithTimeoutCause(ctx, left, events.ErrTimeout)
		defer cancel()
		defer func() {
			if err != nil && ctx.Err() != nil {
				err = context.Cause(ctx)
			}
		}()
		select {
		case s.scans <- struct{}{}:
			defer func() { <-s.scans }()
		case <-ctx.Done():
			return ctx.Err()
		}
		run = s.db.QueryInterruptibly
	}
	args := p.args
	if p.seekArgs != nil {
		args = slices.Concat(p.seekArgs, args)
	}
	rows, err := run(ctx, query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	for rows.Next() {
		if more, err := next(rows); !more {
			return err
		}
	}
	return rows.Err()
}
