// Package store is the database engine: connections, migrations and the one
// group-committing writer. Its sub-packages hold the SQL of each area.
package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net/url"
	"os"
	"path/filepath"
	"runtime"

	"github.com/mattn/go-sqlite3"

	"github.com/nostrpod/nostrpod/internal/store/beacon"
)

// FileName is the database's name inside the data folder.
const FileName = "nostrpod.db"

const (
	// FULL syncs the log at every commit: acknowledged means on disk.
	writerPragmas = `PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA cache_size = -32768;
		PRAGMA temp_store = MEMORY; PRAGMA wal_autocheckpoint = 8192; PRAGMA journal_size_limit = 67108864`
	readerPragmas   = `PRAGMA query_only = ON; PRAGMA cache_size = -8192`
	snapshotPragmas = `PRAGMA query_only = ON; PRAGMA cache_size = -2048`
)

// DB is an open data folder. It is safe for concurrent use, also beside other
// processes that have the same folder open.
type DB struct {
	dir       string
	readers   *statements
	scans     *statements // on the readers' connections
	snapshots *snapshotPool
	writer    *writer
	pools     []*sql.DB
}

// Open creates the data folder if need be and brings its schema up to date.
func Open(ctx context.Context, dir string) (*DB, error) {
	path, err := createFile(dir)
	if err != nil {
		return nil, err
	}
	epochs, err := beacon.Open(filepath.Join(filepath.Dir(path), epochFile), topics)
	if err != nil {
		return nil, err
	}
	writes, reads, snapshots := openPool(path, writerPragmas), openPool(path, readerPragmas), openPool(path, snapshotPragmas)
	db := &DB{dir: filepath.Dir(path), pools: []*sql.DB{reads, snapshots, writes}}
	if err := migrate(ctx, writes); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.closePools())
	}
	session, err := openSession(ctx, writes)
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.closePools())
	}
	connections := max(4, 2*runtime.GOMAXPROCS(0))
	reads.SetMaxOpenConns(connections)
	reads.SetMaxIdleConns(connections)
	db.readers, db.scans = newStatements(reads), newStatements(reads)
	db.snapshots = newSnapshotPool(snapshots)
	db.writer = startWriter(session, epochs)
	return db, nil
}

// Dir is the data folder's absolute path.
func (db *DB) Dir() string { return db.dir }

// Ping reports whether the database answers.
func (db *DB) Ping(ctx context.Context) error {
	var tables int
	return db.QueryRow(ctx, `SELECT count(*) FROM sqlite_schema`).Scan(&tables)
}

// Close commits the writes that are waiting and refuses later ones.
func (db *DB) Close() error {
	return errors.Join(db.writer.stop(), db.snapshots.close(), db.closePools())
}

func (db *DB) closePools() error {
	var err error
	for _, pool := range db.pools {
		err = errors.Join(err, pool.Close())
	}
	return err
}

// createFile makes the file ahead of SQLite, which copies its mode to the log.
func createFile(dir string) (string, error) {
	path, err := filepath.Abs(filepath.Join(dir, FileName))
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", fmt.Errorf("create the data folder: %w", err)
	}
	// Closing a file that SQLite has open would drop this process's locks on it.
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if errors.Is(err, os.ErrExist) {
		return path, nil
	}
	if err != nil {
		return "", fmt.Errorf("create the database: %w", err)
	}
	return path, file.Close()
}

func openPool(path, pragmas string) *sql.DB {
	// database/sql never shares a connection, so SQLite's own mutex is waste.
	name := url.URL{Scheme: "file", Path: path, RawQuery: "_busy_timeout=30000&_mutex=no&_txlock=immediate"}
	return sql.OpenDB(connector{name.String(), &sqlite3.SQLiteDriver{
		ConnectHook: func(conn *sqlite3.SQLiteConn) error {
			_, err := conn.Exec(pragmas, nil)
			return err
		},
	}})
}

type connector struct {
	name   string
	driver driver.Driver
}

func (c connector) Connect(context.Context) (driver.Conn, error) { return c.driver.Open(c.name) }
func (c connector) Driver() driver.Driver                        { return c.driver }

func (s *session) inTransaction() (open bool) {
	_ = s.conn.Raw(func(conn any) error {
		sqlite, ok := conn.(*sqlite3.SQLiteConn)
		open = ok && !sqlite.AutoCommit()
		return nil
	})
	return open
}
