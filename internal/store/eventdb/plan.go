package eventdb

import (
	"slices"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/internal/store"
)

// privateKinds is events.Private in SQL.
const privateKinds = `(4, 1059, 21059)`

// plan is the FROM and WHERE clauses for a filter. It scans one index, aliased x,
// which has the columns seq, kind and place. The filter decides only the shape of the
// SQL, and its values are always passed as arguments.
type plan struct {
	db   *store.DB
	sql  []byte
	args []any
	// seeks are FROM items that precede x, on PostgreSQL only. x is scanned once for each
	// of their rows. seekArgs come before args.
	seeks    string
	seekArgs []any
	// needsJoin is set when x is not the events table itself, so the JSON must be joined
	// in.
	needsJoin bool
	// tags is set when x is event_tags, which has no author column.
	tags bool
	// single is set when x yields one event at most.
	single bool
	// ordered is set when x yields each event once, by place, without sorting.
	ordered bool
	// repeats is set when x may yield an event more than once.
	repeats bool
	// slow is set when the work can far exceed the size of the answer.
	slow bool
}

// span is a range of the place column, with both ends included.
type span struct{ low, high int64 }

func spanOf(f *events.Filter) span {
	return span{firstPlace(max(f.Since, 0)), lastPlace(min(f.Until, signed.MaxTimestamp))}
}

func (p *plan) add(sql string, args ...any) {
	p.sql, p.args = append(p.sql, sql...), append(p.args, args...)
}

// addIn adds the condition that column is one of values.
func addIn[T ~int | ~int64](p *plan, column string, values []T) {
	p.add(" AND ")
	p.add(column)
	switch len(values) {
	case 1:
		p.add(" = ?", int64(values[0]))
	case 2: // SQLite compares these directly, and builds a table for more.
		p.add(" IN (?, ?)", int64(values[0]), int64(values[1]))
	default:
		p.add(isIn(p.db, "?"), listOf(p.db, values))
	}
}

// addSeek is addIn for a column that precedes place in the index. SQLite stops
// scanning each value once it is past the limit. PostgreSQL does so only if each value
// gets its own lateral subquery.
func addSeek[T ~int | ~int64](p *plan, column string, values []T) {
	if !p.db.Shared() || len(values) == 1 {
		addIn(p, "x."+column, values)
		return
	}
	p.seeks += `unnest(?::bigint[]) each_` + column + `, `
	p.seekArgs = append(p.seekArgs, listOf(p.db, values))
	p.add(` AND x.` + column + ` = each_` + column)
}

// isIn returns the SQL that tests for membership in a parameter made by listOf.
func isIn(db *store.DB, parameter string) string {
	if db.Shared() {
		return ` = ANY (` + parameter + `::bigint[])`
	}
	return ` IN (SELECT value FROM json_each(` + parameter + `))`
}

func listOf[T ~int | ~int64](db *store.DB, values []T) any {
	if db.Shared() {
		array := make([]int64, len(values))
		for i, value := range values {
			array[i] = int64(value)
		}
		return array
	}
	list := append(make([]byte, 0, 2+21*len(values)), '[')
	for i, value := range values {
		if i > 0 {
			list = append(list, ',')
		}
		list = strconv.AppendInt(list, int64(value), 10)
	}
	return string(append(list, ']'))
}

// maxSeeks bounds the pairs of author and kind that are looked up one by one.
const maxSeeks = 20_000

// newPlan picks the index that probably holds the fewest candidates, and adds
// the rest of the filter as conditions.
func (s *Store) newPlan(q *events.Query, within span) *plan {
	p := &plan{db: s.db, sql: make([]byte, 0, 256), args: make([]any, 0, 8)}
	rest := q.Filter
	tag := q.NarrowestTag()
	switch {
	case q.Search != nil:
		s.words.match(p, q.Search)
		p.slow = true
	case q.IDs != nil:
		p.add(byID.from(s.db))
		addIn(p, "x.id_key", events.HexKeys(q.IDs))
		rest.IDs, p.single = nil, len(q.IDs) == 1
	case q.Authors != nil && (tag == nil || prefersAuthors(q, tag)):
		p.add(byAuthor.from(s.db))
		if seeks := len(q.Authors) * len(q.Kinds); seeks > 0 && seeks <= maxSeeks {
			addSeek(p, "author_key", events.HexKeys(q.Authors))
			addSeek(p, "kind", q.Kinds)
			rest.Kinds, p.ordered = nil, seeks == 1
		} else {
			addIn(p, "x.author_key", events.HexKeys(q.Authors))
		}
		rest.Authors, p.slow = nil, len(q.Authors) > 1 || q.Kinds == nil
	case tag != nil:
		p.add(`event_tags x WHERE true`)
		addSeek(p, "tag", tag.Keys())
		rest.Tags = slices.DeleteFunc(slices.Clone(q.Tags), func(t events.TagFilter) bool { return t.Letter == tag.Letter })
		several := len(tag.Values) > 1
		p.needsJoin, p.tags, p.ordered, p.repeats, p.slow = true, true, !several, several, several
	case q.Kinds != nil:
		p.add(byKind.from(s.db))
		addSeek(p, "kind", q.Kinds)
		rest.Kinds, p.ordered, p.slow = nil, len(q.Kinds) == 1, len(q.Kinds) > 1
	default:
		p.add(byTime.from(s.db))
		p.ordered, p.slow = true, true
	}
	p.add(` AND x.place BETWEEN ? AND ?`, within.low, within.high)
	p.addConditions(&rest)
	p.hidePrivate(q)
	return p
}

// index holds, for each database, the SQL that makes it use one index of the events
// table.
type index struct{ sqlite, postgres string }

var (
	byID     = index{`events x INDEXED BY events_by_id WHERE true`, `events x WHERE true`}
	byAuthor = index{`events x INDEXED BY events_by_author WHERE true`, `events x WHERE true`}
	byKind   = index{`events x INDEXED BY events_by_kind WHERE true`, `events x WHERE x.seq != -1`}
	byTime   = index{`events x INDEXED BY events_by_place WHERE true`, `events x WHERE x.seq != -2`}
)

// from returns the FROM clause of a query, and the start of its WHERE clause.
func (i index) from(db *store.DB) string { return db.Pick(i.sqlite, i.postgres) }

// prefersAuthors reports whether the author index is likely to be more selective than
// the tag index. It is for a look-up by address, because many authors use the same d
// tag.
func prefersAuthors(q *events.Query, tag *events.TagFilter) bool {
	return q.Kinds != nil && (tag.Letter == 'd' || len(q.Authors) < len(tag.Values))
}

// addConditions adds the fields of f as conditions. The unary plus keeps either
// database from choosing an index for them.
func (p *plan) addConditions(f *events.Filter) {
	if f.Kinds != nil {
		addIn(p, "+x.kind", f.Kinds)
	}
	if f.IDs != nil {
		addIn(p, "+x.id_key", events.HexKeys(f.IDs))
	}
	if f.Authors != nil {
		addIn(p, p.author(), events.HexKeys(f.Authors))
		p.slow = true
	}
	for _, tag := range f.Tags {
		p.add(` AND `)
		p.addHasTag(tag.Keys())
	}
}

func (p *plan) author() string {
	if p.tags {
		return `(SELECT author_key FROM events WHERE seq = x.seq)`
	}
	return `+x.author_key`
}

// fewTags is the most tag values for which a look-up for each candidate is cheaper
// than listing all the events that have them.
const fewTags = 16

func (p *plan) addHasTag(keys []events.Key) {
	if len(keys) <= fewTags {
		p.add(`EXISTS (SELECT 1 FROM event_tags WHERE place = x.place AND seq = x.seq`)
	} else {
		p.add(`+x.seq IN (SELECT seq FROM event_tags WHERE true`)
	}
	addIn(p, "tag", keys)
	p.add(`)`)
	p.slow = true
}

// hidePrivate excludes other people's private messages, so that they do not use up the
// limit. It compares only hashes, so Reader.CanRead still checks each result.
func (p *plan) hidePrivate(q *events.Query) {
	if q.Reader.Operator || q.Kinds != nil && !slices.ContainsFunc(q.Kinds, events.Private) {
		return
	}
	p.add(` AND (+x.kind NOT IN ` + privateKinds)
	if keys := q.Reader.Keys; len(keys) > 0 {
		p.add(` OR true`)
		addIn(p, p.author(), events.HexKeys(keys))
		p.add(` OR `)
		p.addHasTag(events.TagFilter{Letter: 'p', Values: keys}.Keys())
	}
	p.add(`)`)
}

// wrap returns the plan's SQL between a prefix and any suffixes.
func (p *plan) wrap(before string, after ...string) string {
	return before + p.seeks + string(p.sql) + strings.Join(after, "")
}
