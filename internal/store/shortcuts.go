package store

import (
	"context"
	"database/sql"
	"reflect"
	"slices"

	"github.com/nostrpod/nostrpod/internal/base/readset"
)

// Change is a Write of one statement. It reports whether a row was touched.
func (db *DB) Change(ctx context.Context, statement string, args ...any) (changed bool, err error) {
	err = db.Write(ctx, func(_ context.Context, tx *Tx) error {
		result, err := tx.Exec(statement, args...)
		if err != nil {
			return err
		}
		rows, err := result.RowsAffected()
		changed = rows > 0
		return err
	})
	return changed && err == nil, err
}

// Exec is Change for a caller that does not need to know whether a row was touched.
func (db *DB) Exec(ctx context.Context, statement string, args ...any) error {
	_, err := db.Change(ctx, statement, args...)
	return err
}

// All returns a query's rows. fields returns pointers into a T, one for each column.
//
// If it is called for a readset.Proof, the write's transaction repeats the query and
// must get the same rows.
func (db *DB) All[T any](ctx context.Context, fields func(*T) []any, query string, args ...any) ([]T, error) {
	list, err := db.scanAll(ctx, fields, query, args...)
	if reads := readset.Of(ctx); reads != nil && err == nil {
		seen := slices.Clone(list)
		reads.Add(func(ctx context.Context) (bool, error) {
			now, err := db.scanAll(ctx, fields, query, args...)
			return reflect.DeepEqual(now, seen), err
		})
	}
	return list, err
}

func (db *DB) scanAll[T any](ctx context.Context, fields func(*T) []any, query string, args ...any) (list []T, err error) {
	var rows *sql.Rows
	if rows, err = db.Query(ctx, query, args...); err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var row T
		if err := rows.Scan(fields(&row)...); err != nil {
			return nil, err
		}
		list = append(list, row)
	}
	return list, rows.Err()
}

// One is All for at most one row. It returns nil if there is none.
func (db *DB) One[T any](ctx context.Context, fields func(*T) []any, query string, args ...any) (*T, error) {
	list, err := db.All(ctx, fields, query, args...)
	if len(list) == 0 || err != nil {
		return nil, err
	}
	return &list[0], nil
}

// OneColumn is the fields function of a query with one column.
func OneColumn[T any](value *T) []any { return []any{value} }
