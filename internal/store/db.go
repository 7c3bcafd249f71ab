// Package store is the database engine, on SQLite or PostgreSQL: connections,
// migrations and the one group-committing writer. Its sub-packages hold the SQL
// of each area, written once wherever both databases accept it.
package store

import (
	"context"
	"database/sql"
	"errors"
)

// DB is an open database. It is safe for concurrent use, also beside other
// processes that have the same database open: only one of them writes at a time.
type DB struct {
	dir           string
	pools         pools
	readers       *statements
	interruptible *statements // for QueryInterruptibly, on the same connections as readers
	snapshots     *snapshotPool
	writer        *writer

	epochs  epochs   // nil on PostgreSQL
	cluster *cluster // nil on SQLite
}

type pools struct{ writes, reads, snapshots *sql.DB }

func (p pools) close() error {
	return errors.Join(p.reads.Close(), p.snapshots.Close(), p.writes.Close())
}

// start sizes the pools and starts the writer's goroutine, which runs until Close.
func (db *DB) start(ctx context.Context, transactor transactor, readers, snapshots int) error {
	session, err := openSession(ctx, db.pools.writes)
	if err != nil {
		return err
	}
	db.pools.reads.SetMaxOpenConns(readers)
	db.pools.reads.SetMaxIdleConns(readers)
	db.readers, db.interruptible = newStatements(db.pools.reads), newStatements(db.pools.reads)
	db.snapshots = newSnapshotPool(db.pools.snapshots, snapshots)
	db.writer = newWriter(session, transactor)
	go db.writer.run()
	return nil
}

// Dir is the data folder's absolute path. With PostgreSQL, it holds no database.
func (db *DB) Dir() string { return db.dir }

// Shared reports whether the database is PostgreSQL, which other nodes may be using.
func (db *DB) Shared() bool { return db.cluster != nil }

// Pick returns the SQL that is in this database's dialect.
func (db *DB) Pick(sqlite, postgres string) string {
	if db.Shared() {
		return postgres
	}
	return sqlite
}

// IndexHint returns the clause that, placed after a table's name, makes SQLite use an index.
// PostgreSQL gets none, because its planner has statistics.
func (db *DB) IndexHint(index string) string { return db.Pick(` INDEXED BY `+index+` `, ` `) }

// ContainsSQL returns the SQL condition that part is a substring of text.
func (db *DB) ContainsSQL(text, part string) string {
	return db.Pick(`instr(`, `strpos(`) + text + `, ` + part + `) > 0`
}

// NoLimit is the LIMIT that SQLite wants before an OFFSET.
const NoLimit = ` LIMIT 9223372036854775807 `

// Readers is how many queries can run at once.
func (db *DB) Readers() int { return db.pools.reads.Stats().MaxOpenConnections }

// Ping reports whether the database answers and, if it is shared, whether this
// node can write and receives the other nodes' messages.
func (db *DB) Ping(ctx context.Context) error {
	if db.Shared() {
		return db.cluster.ping(ctx)
	}
	var tables int
	return db.QueryRow(ctx, `SELECT count(*) FROM sqlite_schema`).Scan(&tables)
}

// Close commits the writes that are waiting and refuses later ones.
func (db *DB) Close() error {
	err := db.writer.stop()
	if db.Shared() {
		db.cluster.notifier.stop()
	}
	return errors.Join(err, db.snapshots.close(), db.pools.close())
}
