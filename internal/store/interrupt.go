package store

import (
	"context"
	"database/sql"

	"github.com/nostrpod/nostrpod/internal/store/postgres"
)

// QueryInterruptibly is Query for a statement that may run long: it stops when ctx ends. That
// costs a goroutine and a few microseconds. Such statements have a cache of their own, because
// clients' filters shape their SQL and could fill the main one.
func (db *DB) QueryInterruptibly(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	if s := db.reader(ctx); s != db.readers {
		// An interrupt could abort the transaction, which other writes share.
		return s.query(query, args...)
	}
	if db.Shared() {
		query = postgres.Replan + query
	}
	if stmt := db.interruptible.lookup(query); stmt != nil {
		return stmt.QueryContext(ctx, args...)
	}
	return db.interruptible.on.QueryContext(ctx, query, args...)
}
