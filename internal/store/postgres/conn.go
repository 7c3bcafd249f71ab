package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"slices"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgconn"
)

// Pipelined statements are sent once they reach either of these limits.
const maxQueued, maxQueuedBytes = 1024, 4 << 20

var errRolledBack = errors.New("the transaction was rolled back after a fault in it")

// Conn is the driver's connection, which sql.Conn.Raw exposes.
type Conn struct {
	pg *pgx.Conn

	pipelining  bool
	queued      []*statement
	queuedBytes int
	// failed is the error of a pipelined statement. PostgreSQL may never have seen that
	// statement, so this field is what keeps the transaction from committing.
	failed error
}

// statement is one queued SQL statement. It also serves as its driver.Result.
type statement struct {
	conn *Conn
	sql  string
	args []any
	sent bool
	tag  pgconn.CommandTag
	err  error
}

// Start runs the statements that open a transaction, in one round trip.
func (c *Conn) Start(ctx context.Context, queries ...string) error {
	for _, query := range queries {
		c.queued = append(c.queued, &statement{conn: c, sql: query})
	}
	return c.Flush(ctx)
}

// Pipeline saves round trips for the rest of the open transaction. Each Exec is queued until
// the next query, a Flush, or a request for its result. Its error is returned at that point,
// and aborts the transaction.
func (c *Conn) Pipeline() { c.pipelining = true }

// Flush sends the queued statements.
func (c *Conn) Flush(ctx context.Context) error {
	if len(c.queued) == 0 {
		return c.failed
	}
	results, err := c.send(ctx, nil)
	if err != nil {
		return err
	}
	return c.translateError(ctx, results.Close())
}

// Commit sends the queued statements and commits. If rolledBack is set, nothing was stored.
// After any other error, it is unknown whether the commit happened.
func (c *Conn) Commit(ctx context.Context) (rolledBack bool, err error) {
	c.pipelining = false
	commit := &statement{conn: c, sql: `COMMIT`}
	c.queued = append(c.queued, commit)
	if err = c.Flush(ctx); err == nil && commit.tag.String() != "COMMIT" {
		return true, errRolledBack
	}
	return err != nil && !c.pg.IsClosed() && c.pg.PgConn().TxStatus() != 'I', err
}

// Rollback also drops the queued statements.
func (c *Conn) Rollback(ctx context.Context) error {
	c.pipelining, c.queued, c.queuedBytes, c.failed = false, nil, 0, nil
	_, err := c.pg.PgConn().Exec(ctx, `ROLLBACK`).ReadAll()
	return c.translateError(ctx, err)
}

// CanCommit reports whether a transaction is open and has had no error so far.
func (c *Conn) CanCommit() bool {
	return c.failed == nil && !c.pg.IsClosed() && c.pg.PgConn().TxStatus() == 'T'
}

// send sends the queued statements and then query, which may be nil. It reads the results of
// the former, and leaves that of query to the caller.
func (c *Conn) send(ctx context.Context, query *statement) (pgx.BatchResults, error) {
	if c.failed != nil {
		return nil, c.failed
	}
	queued, batch := c.queued, new(pgx.Batch)
	c.queued, c.queuedBytes = nil, 0
	for _, s := range queued {
		batch.Queue(s.sql, s.args...)
	}
	if query != nil {
		batch.Queue(query.sql, query.args...)
	}
	results := c.pg.SendBatch(ctx, batch)
	var err error
	for _, s := range queued {
		if err == nil {
			if s.tag, err = results.Exec(); err != nil {
				_ = results.Close() // This would return err again.
				err = c.translateError(ctx, err)
			}
		}
		s.sent, s.err = true, err
	}
	if c.pipelining {
		c.failed = err
	}
	return results, err
}

func (c *Conn) exec(ctx context.Context, s *statement) (driver.Result, error) {
	if c.failed != nil {
		return nil, c.failed
	}
	for i, arg := range s.args {
		switch arg := arg.(type) {
		case []byte:
			s.args[i], c.queuedBytes = slices.Clone(arg), c.queuedBytes+len(arg) // The caller may reuse it.
		case string:
			c.queuedBytes += len(arg)
		}
	}
	if c.queued = append(c.queued, s); c.pipelining && len(c.queued) < maxQueued && c.queuedBytes < maxQueuedBytes {
		return s, nil
	}
	return s, c.Flush(ctx)
}

func (s *statement) RowsAffected() (int64, error) {
	if !s.sent {
		if err := s.conn.Flush(context.Background()); err != nil {
			return 0, err
		}
	}
	return s.tag.RowsAffected(), s.err
}

func (*statement) LastInsertId() (int64, error) { return 0, errors.ErrUnsupported }
