package dbcopy

import (
	"context"
	"database/sql"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/store"
)

// queryFunc runs a query on the source or the target.
type queryFunc func(ctx context.Context, query string, args ...any) (*sql.Rows, error)

// each visits the rows, whose values are int64, string, []byte or nil. It checks ctx itself,
// because SQLite's driver would start a goroutine for every row if it were given a context
// that can end.
func (r queryFunc) each(ctx context.Context, visit func(row []any) error, query string, args ...any) error {
	rows, err := r(context.WithoutCancel(ctx), query, args...)
	if err != nil {
		return err
	}
	defer rows.Close()
	columns, err := rows.Columns()
	for fields := make([]any, len(columns)); err == nil && rows.Next(); {
		row := make([]any, len(fields))
		for i := range row {
			fields[i] = &row[i]
		}
		if err = errors.Join(context.Cause(ctx), rows.Scan(fields...)); err == nil {
			err = visit(row)
		}
	}
	return errors.Join(err, rows.Err())
}

func column[T any](ctx context.Context, r queryFunc, query string, args ...any) (values []T, err error) {
	err = r.each(ctx, func(row []any) error {
		value, _ := row[0].(T) // Zero for a NULL.
		values = append(values, value)
		return nil
	}, query, args...)
	return values, err
}

func (r queryFunc) queryInt(ctx context.Context, query string, args ...any) (int64, error) {
	values, err := column[int64](ctx, r, query, args...)
	return append(values, 0)[0], err
}

type table struct {
	name    string
	columns []string
	// serial is the column that numbers new rows by itself, if there is one.
	serial string
	// autoIncrement is set if a deleted row's number must not be given out again.
	autoIncrement bool
	parents       []string
}

// isCopied is the SQL condition on the names of the tables to copy. The search index is
// rebuilt instead, since each database has its own kind.
const isCopied = ` name != 'migrations' AND name NOT LIKE 'sqlite%' AND name NOT LIKE 'event_words%' `

// seeded lists the tables that already have one row in a new database.
var seeded = []string{"event_progress", "pod_clock"}

// fromClause returns the SQL that follows FROM. It leaves out the fact that marks a database
// as incomplete, which is not part of its data.
func (t table) fromClause() string {
	if t.name == "server" {
		return ` server WHERE name != '` + string(store.FactIncomplete) + `'`
	}
	return ` "` + t.name + `"`
}

func (t table) columnList() string { return `"` + strings.Join(t.columns, `", "`) + `"` }

// tablesOf reads SQLite's schema, which PostgreSQL's mirrors. Each table comes after those
// that it refers to.
func tablesOf(ctx context.Context, sqlite queryFunc) (ordered []table, err error) {
	names, err := column[string](ctx, sqlite, `SELECT name FROM sqlite_schema WHERE type = 'table' AND`+isCopied+`ORDER BY name`)
	if err != nil {
		return nil, err
	}
	tables := make([]table, len(names))
	for i, name := range names {
		if tables[i], err = describe(ctx, sqlite, name); err != nil {
			return nil, err
		}
	}
	for len(tables) > 0 {
		free := slices.IndexFunc(tables, func(t table) bool {
			return !slices.ContainsFunc(tables, func(other table) bool { return slices.Contains(t.parents, other.name) })
		})
		if free < 0 {
			return nil, fmt.Errorf("the references of the table %s go in a circle", tables[0].name)
		}
		ordered = append(ordered, tables[free])
		tables = slices.Delete(tables, free, free+1)
	}
	return ordered, nil
}

func describe(ctx context.Context, sqlite queryFunc, name string) (t table, err error) {
	t.name = name
	if t.columns, err = column[string](ctx, sqlite, `SELECT name FROM pragma_table_info(?) ORDER BY cid`, name); err != nil {
		return t, err
	}
	if t.parents, err = column[string](ctx, sqlite, `SELECT "table" FROM pragma_foreign_key_list(?)`, name); err != nil {
		return t, err
	}
	return t, sqlite.each(ctx, func(row []any) error {
		t.serial, _ = row[0].(string)
		t.autoIncrement = row[1] == int64(1)
		return nil
	}, `SELECT min(name), (SELECT sql LIKE '%AUTOINCREMENT%' FROM sqlite_schema WHERE name = ?1)
		FROM pragma_table_info(?1) WHERE pk > 0 HAVING count(*) = 1 AND min(type) = 'INTEGER'`, name)
}
