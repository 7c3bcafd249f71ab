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
	"github.com/pressly/goose/v3"

	"github.com/nostrpod/nostrpod/internal/store/sharedmem"
)

// FileName is the database's name inside the data folder.
const FileName = "nostrpod.db"

const (
	// FULL syncs the log at every commit, so an acknowledged write is on disk.
	writerPragmas = `PRAGMA synchronous = FULL; PRAGMA foreign_keys = ON; PRAGMA cache_size = -32768;
		PRAGMA temp_store = MEMORY; PRAGMA wal_autocheckpoint = 8192; PRAGMA journal_size_limit = 67108864`
	readerPragmas   = `PRAGMA query_only = ON; PRAGMA cache_size = -8192`
	snapshotPragmas = `PRAGMA query_only = ON; PRAGMA cache_size = -2048`
)

// maxSnapshots bounds the connections that long reads can hold.
const maxSnapshots = 32

// Open uses the SQLite database in a data folder. It creates both if need be,
// and brings the schema up to date.
func Open(ctx context.Context, dir string) (*DB, error) {
	path, err := createFile(dir)
	if err != nil {
		return nil, err
	}
	epochs, err := sharedmem.Open(filepath.Join(filepath.Dir(path), epochFile), topics)
	if err != nil {
		return nil, err
	}
	db := &DB{dir: filepath.Dir(path), epochs: epochs, pools: pools{
		writes: openPool(path, writerPragmas), reads: openPool(path, readerPragmas), snapshots: openPool(path, snapshotPragmas),
	}}
	err = migrate(ctx, db.pools.writes, goose.DialectSQLite3)
	if err == nil {
		err = db.start(ctx, sqliteTransactor{epochs}, max(4, 2*runtime.GOMAXPROCS(0)), maxSnapshots)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), db.pools.close())
	}
	return db, nil
}

// createFile creates the database file with a private mode before SQLite would. SQLite gives
// its log the same mode.
func createFile(dir string) (string, error) {
	path, err := filepath.Abs(filepath.Join(dir, FileName))
	if err != nil {
		return "", err
	}
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return "", fmt.Errorf("create the data folder: %w", err)
	}
	// O_EXCL avoids opening an existing file: closing it would drop the locks that SQLite
	// holds on it in this process.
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
	// database/sql never uses a connection concurrently, so SQLite's own mutex is not needed.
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

// sqliteTransactor relies on SQLite's own lock to serialize writers.
type sqliteTransactor struct{ epochs epochs }

func (sqliteTransactor) begin(s *session, _ isolation) error { return s.run(`BEGIN IMMEDIATE`) }

// rollback ignores errors, because after some failures SQLite has already rolled back.
func (sqliteTransactor) rollback(s *session) { _ = s.run(`ROLLBACK`) }

func (t sqliteTransactor) commit(s *session, batch []*job, _ isolation) error {
	defer t.epochs.end(batch)()
	return s.run(`COMMIT`)
}

func (sqliteTransactor) canCommit(s *session) (open bool) {
	_ = s.conn.Raw(func(conn any) error {
		sqlite, ok := conn.(*sqlite3.SQLiteConn)
		open = ok && !sqlite.AutoCommit()
		return nil
	})
	return open
}
