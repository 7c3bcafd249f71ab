package postgres

import (
	"context"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
	"github.com/jackc/pgx/v5/pgconn/ctxwatch"
)

// pingEvery is how often a waiting DedicatedConn checks that the server still answers.
const pingEvery = 5 * time.Second

// DedicatedConn is a connection outside the pools, for state that belongs to a session:
// advisory locks and LISTEN.
type DedicatedConn struct{ pg *pgx.Conn }

// Dial opens a DedicatedConn. onNotify, if not nil, is called with each notification during
// Wait.
func (c Config) Dial(ctx context.Context, onNotify func(payload string)) (*DedicatedConn, error) {
	config := c.pgx.Copy()
	config.BuildContextWatcherHandler = func(conn *pgconn.PgConn) ctxwatch.Handler {
		return &pgconn.DeadlineContextWatcherHandler{Conn: conn.Conn()}
	}
	if onNotify != nil {
		config.OnNotification = func(_ *pgconn.PgConn, n *pgconn.Notification) { onNotify(n.Payload) }
	}
	pg, err := dial(ctx, config)
	return &DedicatedConn{pg}, err
}

// Listen joins a channel.
func (c *DedicatedConn) Listen(ctx context.Context, channel string) error {
	_, err := c.pg.Exec(ctx, `LISTEN `+pgx.Identifier{channel}.Sanitize())
	return err
}

// QueryBool runs a query that returns one boolean.
func (c *DedicatedConn) QueryBool(ctx context.Context, query string) (result bool, err error) {
	err = c.pg.QueryRow(ctx, query, pgx.QueryExecModeSimpleProtocol).Scan(&result)
	if err != nil && ctx.Err() == nil && c.pg.IsClosed() {
		err = unavailable(err)
	}
	return result, err
}

// Wait returns when ctx ends or the connection is lost.
func (c *DedicatedConn) Wait(ctx context.Context) error {
	for {
		err := withTimeout(ctx, pingEvery, func(ctx context.Context) (err error) {
			for err == nil {
				err = c.pg.PgConn().WaitForNotification(ctx)
			}
			return err
		})
		if ctx.Err() != nil || c.pg.IsClosed() {
			return err
		}
		if err := withTimeout(ctx, 2*pingEvery, c.pg.Ping); err != nil {
			return err
		}
	}
}

func withTimeout(ctx context.Context, limit time.Duration, f func(context.Context) error) error {
	ctx, cancel := context.WithTimeout(ctx, limit)
	defer cancel()
	return f(ctx)
}

// Close releases the session's locks before it returns, unless the server does not answer
// within a second.
func (c *DedicatedConn) Close() {
	_ = withTimeout(context.Background(), time.Second, func(ctx context.Context) error {
		_, err := c.QueryBool(ctx, `SELECT pg_advisory_unlock_all() IS NULL`)
		return err
	})
	_ = closeConn(c.pg)
}
