// Package postgres is a database/sql driver on pgx that behaves as the store's
// SQL expects: it takes ? placeholders, stores any string, and can send a
// transaction's changes along with its next query.
package postgres

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"fmt"
	"net"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
)

const (
	connectTimeout = 5 * time.Second
	// deadPeerTimeout is how long either end waits for a peer that has vanished.
	deadPeerTimeout = 20 * time.Second
)

// sessionSettings turns off the plans that we never want. Every statement is written to walk
// an index in order and stop early, but with stale statistics the planner would scan or sort
// all rows. The keep-alives make the server notice a dead node and free its locks.
const sessionSettings = `SET enable_seqscan = off; SET enable_bitmapscan = off; SET jit = off;
	SET tcp_keepalives_idle = 10; SET tcp_keepalives_interval = 3; SET tcp_keepalives_count = 3; SET tcp_user_timeout = 20000`

// Config says how to connect.
type Config struct{ pgx *pgx.ConnConfig }

// Parse reads a URL as libpq does, with the PG* variables and ~/.pgpass.
func Parse(url string) (Config, error) {
	c, err := pgx.ParseConfig(url)
	if err != nil {
		// pgx's error quotes the URL, and does not always manage to hide the password in it.
		if parseErr, ok := errors.AsType[*pgconn.ParseConfigError](err); ok {
			err = pgconn.NewParseConfigError("postgres://…", "it cannot be used", parseErr.Unwrap())
		}
		return Config{}, err
	}
	if c.ConnectTimeout == 0 {
		c.ConnectTimeout = connectTimeout
	}
	if c.RuntimeParams["application_name"] == "" {
		c.RuntimeParams["application_name"] = "nostrpod"
	}
	c.RuntimeParams["client_encoding"] = "UTF8"
	c.DialFunc = (&net.Dialer{
		Control:         setUserTimeout,
		KeepAliveConfig: net.KeepAliveConfig{Enable: true, Idle: deadPeerTimeout / 2, Interval: deadPeerTimeout / 6, Count: 3},
	}).DialContext
	c.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		// Most statements end sooner than a request to cancel them would arrive.
		return &pgconn.CancelRequestContextWatcherHandler{Conn: conn, CancelRequestDelay: 50 * time.Millisecond, DeadlineDelay: time.Second}
	}
	return Config{c}, nil
}

// ForPooler turns off named prepared statements, unless the URL chooses a mode itself. A
// transaction pooler may not keep them from one transaction to the next.
func (c Config) ForPooler() {
	if !strings.Contains(c.pgx.ConnString(), "default_query_exec_mode") {
		c.pgx.DefaultQueryExecMode = pgx.QueryExecModeCacheDescribe
	}
}

// String names the database without its password.
func (c Config) String() string {
	return fmt.Sprintf("the PostgreSQL database %q on %s", c.pgx.Database, net.JoinHostPort(c.pgx.Host, fmt.Sprint(c.pgx.Port)))
}

// Pool returns a connection pool, which connects when it is first used.
func (c Config) Pool() *sql.DB { return sql.OpenDB(connector{c}) }

func dial(ctx context.Context, config *pgx.ConnConfig) (*pgx.Conn, error) {
	conn, err := pgx.ConnectConfig(ctx, config)
	if err != nil {
		return nil, unavailable(err)
	}
	if _, err := conn.Exec(ctx, sessionSettings); err != nil {
		return nil, errors.Join(unavailable(err), conn.Close(ctx))
	}
	return conn, nil
}

type connector struct{ Config }

func (c connector) Connect(ctx context.Context) (driver.Conn, error) {
	pg, err := dial(ctx, c.pgx)
	if err != nil {
		return nil, err
	}
	return &Conn{pg: pg}, nil
}

func (c connector) Driver() driver.Driver            { return c }
func (c connector) Open(string) (driver.Conn, error) { return c.Connect(context.Background()) }
