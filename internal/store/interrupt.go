package store

import (
	"context"
	"database/sql"
)

// QueryInterruptibly is Query for a statement that may run long: it stops when
// ctx ends. That costs a goroutine and a few microseconds.
func (db *DB) QueryInterruptibly(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	s := db.reader(ctx)
	if s != db.readers {
		// An interrupt could end the transaction under its other users.
		return s.query(query, args...)
	}
	if stmt := s.lookup(query); stmt != nil {
		return stmt.QueryContext(ctx, args...)
	}
	return s.on.QueryContext(ctx, query, args...)
}
