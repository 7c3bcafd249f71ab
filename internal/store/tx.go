package store

import (
	"context"
	"database/sql"

	"github.com/nostrpod/nostrpod/internal/base/readset"
)

type txKey struct{}

// Tx is one write's handle on a transaction that it shares with other writes. It is valid
// until that write's function returns.
type Tx struct {
	session       *session
	shared        bool
	changed       bool
	after         []func()
	changedTopics []Topic
	messages      []byte
}

// Exec runs a statement that changes data. On PostgreSQL the statement may be pipelined, so
// its error may only surface later, and then fails the whole write.
func (tx *Tx) Exec(query string, args ...any) (sql.Result, error) {
	tx.changed = true
	return tx.session.exec(query, args...)
}

// ExecRow is Exec for a statement with a RETURNING clause.
func (tx *Tx) ExecRow(query string, args ...any) *sql.Row {
	tx.changed = true
	return tx.session.queryRow(query, args...)
}

// Insert is Exec for a new row in a table whose key is named id, which it returns.
func (tx *Tx) Insert(query string, args ...any) (id int64, err error) {
	if tx.shared {
		err = tx.ExecRow(query+` RETURNING id`, args...).Scan(&id)
		return id, err
	}
	result, err := tx.Exec(query, args...)
	if err != nil {
		return 0, err
	}
	return result.LastInsertId()
}

// Query reads, seeing the transaction's changes. It must not change data.
func (tx *Tx) Query(query string, args ...any) (*sql.Rows, error) {
	return tx.session.query(query, args...)
}

// QueryRow is Query for at most one row.
func (tx *Tx) QueryRow(query string, args ...any) *sql.Row {
	return tx.session.queryRow(query, args...)
}

// AfterCommit runs f once the write is on disk and before Write returns. Such
// functions run in commit order on the writer, so they must not block.
func (tx *Tx) AfterCommit(f func()) { tx.after = append(tx.after, f) }

// WriteFunc is the body of a write. It is run again when another write in the same transaction
// has to be rolled back, so any effects outside the database belong in AfterCommit. Failing
// before the first Exec is cheapest, because nothing is then run again.
type WriteFunc func(ctx context.Context, tx *Tx) error

// Write runs write atomically and returns once it is on disk. A write that has
// been queued is carried out even if ctx ends.
//
// Given the context of an enclosing write, it becomes part of that write, which must then
// return any error that this one returns. Otherwise it first makes sure of any proof that
// ctx requires (see package readset).
func (db *DB) Write(ctx context.Context, write WriteFunc) error {
	if tx, ok := ctx.Value(txKey{}).(*Tx); ok {
		return write(ctx, tx)
	}
	return readset.Commit(ctx, func(ctx context.Context, reads *readset.Set) error {
		if reads == nil {
			return db.writer.submit(ctx, write)
		}
		return db.writer.submit(ctx, func(ctx context.Context, tx *Tx) error {
			if err := reads.Verify(ctx); err != nil {
				return err
			}
			return write(ctx, tx)
		})
	})
}

// InWrite reports whether ctx belongs to a running write.
func InWrite(ctx context.Context) bool { return ctx.Value(txKey{}) != nil }

// Atomically joins every Write that uses f's context into a single write.
func (db *DB) Atomically(ctx context.Context, f func(context.Context) error) error {
	return db.Write(ctx, func(ctx context.Context, _ *Tx) error { return f(ctx) })
}

// BeforeEveryCommit adds write to the end of each transaction that changes data,
// for records that must be durable no later than the next write but are not
// worth a sync of their own.
func (db *DB) BeforeEveryCommit(write WriteFunc) { db.writer.addBeforeCommit(write) }
