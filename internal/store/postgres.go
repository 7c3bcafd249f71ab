package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"hash/crc32"
	"os"
	"path/filepath"
	"time"

	"github.com/pressly/goose/v3"

	"github.com/nostrpod/nostrpod/internal/store/postgres"
)

// Postgres says where a shared database is.
type Postgres struct {
	URL string
	// Direct is for LISTEN and for locks, if URL leads to a transaction pooler.
	Direct string
	// Connections is the most that queries use at once. A few more are for the
	// writer, the listener and locks.
	Connections int
}

const pingTimeout = 2 * time.Second

// cluster is what the nodes on one schema share.
type cluster struct {
	direct postgres.Config
	reads  *sql.DB
	// namespace separates the locks and notifications of different schemas in one database.
	namespace uint32
	notifier  *notifier
}

// OpenPostgres uses the first schema of the connection's search path, and
// brings it up to date. The folder is for temporary files.
func OpenPostgres(ctx context.Context, dir string, p Postgres) (db *DB, err error) {
	pooled, err := postgres.Parse(p.URL)
	if err != nil {
		return nil, fmt.Errorf("--database: %w", err)
	}
	if p.Direct != "" {
		pooled.ForPooler()
	}
	c := new(cluster)
	if c.direct, err = postgres.Parse(cmp.Or(p.Direct, p.URL)); err != nil {
		return nil, fmt.Errorf("--database-direct: %w", err)
	}
	if dir, err = filepath.Abs(dir); err == nil {
		err = os.MkdirAll(dir, 0o700)
	}
	if err != nil {
		return nil, fmt.Errorf("create the data folder: %w", err)
	}
	db = &DB{dir: dir, cluster: c, pools: pools{pooled.Pool(), pooled.Pool(), pooled.Pool()}}
	c.reads = db.pools.reads
	if err := db.connect(ctx, max(p.Connections, 4)); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", pooled, err), db.pools.close())
	}
	return db, nil
}

// connect migrates the schema, and starts the notifier and the writer.
func (db *DB) connect(ctx context.Context, connections int) (err error) {
	c := db.cluster
	if err := c.checkSchema(ctx); err != nil {
		return err
	}
	migrating, err := db.Await(ctx, lockMigrations, Exclusive)
	if err != nil {
		return err
	}
	err = migrate(ctx, db.pools.writes, goose.DialectPostgres)
	if migrating.Release(); err != nil {
		return err
	}
	c.notifier = newNotifier(c)
	if err := c.notifier.start(ctx); err != nil {
		return err
	}
	snapshots := connections / 3
	if err = db.start(ctx, c, connections-snapshots, snapshots); err != nil {
		c.notifier.stop()
	}
	return err
}

// checkSchema checks that the database can be used, and derives the namespace from the
// schema's name.
func (c *cluster) checkSchema(ctx context.Context) error {
	var schema, encoding string
	err := c.reads.QueryRowContext(ctx, `SELECT coalesce(current_schema(), ''), current_setting('server_encoding')`).Scan(&schema, &encoding)
	switch {
	case err != nil:
		return err
	case schema == "":
		return errors.New("no schema of the search path exists; create it, or leave search_path out")
	case encoding != "UTF8":
		return fmt.Errorf("its encoding is %s; create it with ENCODING 'UTF8'", encoding)
	}
	c.namespace = crc32.ChecksumIEEE([]byte(schema)) >> 1
	return nil
}

func (c *cluster) ping(ctx context.Context) error {
	ctx, cancel := context.WithTimeout(ctx, pingTimeout)
	defer cancel()
	var readOnly bool
	if err := c.reads.QueryRowContext(ctx, `SELECT current_setting('transaction_read_only')::boolean`).Scan(&readOnly); err != nil {
		return err
	}
	if readOnly {
		return errors.New("the database takes no writes; it may be a standby")
	}
	return c.notifier.listenErr()
}

// writeSettings makes commits synchronous even if the operator has turned that off. Its
// timeouts keep a frozen node from blocking the others for long.
const writeSettings = `SELECT set_config('lock_timeout', '30s', true), set_config('idle_in_transaction_session_timeout', '20s', true),
	set_config('synchronous_commit', replace(current_setting('synchronous_commit'), 'off', 'on'), true)`

func (s *session) postgres(use func(*postgres.Conn) error) error {
	return s.conn.Raw(func(conn any) error {
		pg, _ := conn.(*postgres.Conn)
		return use(pg)
	})
}

// begin takes the lock that serializes writes, as they are on SQLite. Every write can then
// read, decide and change without races, and ids rise in commit order.
func (c *cluster) begin(s *session, mode isolation) error {
	err := s.begin(func() error {
		return s.postgres(func(pg *postgres.Conn) error {
			return pg.Start(context.Background(), `BEGIN ISOLATION LEVEL READ COMMITTED`, writeSettings,
				`SELECT `+c.lockCall(`pg_advisory_xact_lock`, lockWrites, Exclusive))
		})
	})
	if err != nil {
		c.rollback(s)
		return err
	}
	return s.postgres(func(pg *postgres.Conn) error {
		if mode == noSavepoints {
			pg.Pipeline()
		}
		return nil
	})
}

func (*cluster) canCommit(s *session) (can bool) {
	_ = s.postgres(func(pg *postgres.Conn) error { can = pg.CanCommit(); return nil })
	return can
}

func (c *cluster) commit(s *session, batch []*job, mode isolation) error {
	var messages []byte
	for _, j := range batch {
		if j.err == nil {
			messages = append(messages, j.tx.messages...)
		}
	}
	rolledBack, err := true, c.notifier.send(s.statements, messages)
	if err == nil {
		err = s.postgres(func(pg *postgres.Conn) (err error) {
			rolledBack, err = pg.Commit(context.Background())
			return err
		})
	}
	if rolledBack && mode == noSavepoints {
		return errRetryIsolated // The statement that failed was pipelined, and could be any job's.
	}
	return err
}

// rollback ignores errors: a connection that cannot roll back is lost, which also undoes the
// transaction.
func (*cluster) rollback(s *session) {
	_ = s.postgres(func(pg *postgres.Conn) error { return pg.Rollback(context.Background()) })
}

// ExecUnlocked changes a Shared database without taking the write lock, and returns the number
// of rows changed without waiting for them to be synced. Use it only for a table that no Write
// touches. The statement is run again if its connection breaks.
func (db *DB) ExecUnlocked(statement string, args ...any) (rows int64, err error) {
	err = db.readers.queryRow(`WITH changed AS (`+statement+` RETURNING 1)
		SELECT count(*), set_config('synchronous_commit', 'off', true) FROM changed`, args...).Scan(&rows, new(string))
	return rows, err
}
