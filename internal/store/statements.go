package store

import (
	"context"
	"database/sql"
	"database/sql/driver"
	"errors"
	"sync"
)

// maxStatements bounds each cache, because a client's query may shape the SQL.
const maxStatements = 512

// querier is a pool or one connection.
type querier interface {
	PrepareContext(ctx context.Context, query string) (*sql.Stmt, error)
	ExecContext(ctx context.Context, query string, args ...any) (sql.Result, error)
	QueryContext(ctx context.Context, query string, args ...any) (*sql.Rows, error)
	QueryRowContext(ctx context.Context, query string, args ...any) *sql.Row
}

// statements runs SQL through a cache of prepared statements. It passes no
// context down: with one, the driver starts a goroutine for every row.
type statements struct {
	on       querier
	mu       sync.RWMutex
	prepared map[string]*sql.Stmt
}

func newStatements(on querier) *statements {
	return &statements{on: on, prepared: map[string]*sql.Stmt{}}
}

// lookup returns nil when the cache is full or the SQL does not compile. The caller then runs
// it unprepared, which reports any error.
func (s *statements) lookup(query string) *sql.Stmt {
	s.mu.RLock()
	stmt, full := s.prepared[query], len(s.prepared) >= maxStatements
	s.mu.RUnlock()
	if stmt != nil || full {
		return stmt
	}
	stmt, err := s.on.PrepareContext(context.Background(), query)
	if err != nil {
		return nil
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if earlier := s.prepared[query]; earlier != nil {
		_ = stmt.Close()
		return earlier
	}
	s.prepared[query] = stmt
	return stmt
}

func (s *statements) exec(query string, args ...any) (sql.Result, error) {
	if stmt := s.lookup(query); stmt != nil {
		return stmt.ExecContext(context.Background(), args...)
	}
	return s.on.ExecContext(context.Background(), query, args...)
}

func (s *statements) query(query string, args ...any) (*sql.Rows, error) {
	if stmt := s.lookup(query); stmt != nil {
		return stmt.QueryContext(context.Background(), args...)
	}
	return s.on.QueryContext(context.Background(), query, args...)
}

func (s *statements) queryRow(query string, args ...any) *sql.Row {
	if stmt := s.lookup(query); stmt != nil {
		return stmt.QueryRowContext(context.Background(), args...)
	}
	return s.on.QueryRowContext(context.Background(), query, args...)
}

// session is one connection with its statements, for work in a transaction.
type session struct {
	*statements
	conn *sql.Conn
	pool *sql.DB
}

func openSession(ctx context.Context, pool *sql.DB) (*session, error) {
	conn, err := pool.Conn(ctx)
	if err != nil {
		return nil, err
	}
	return &session{newStatements(conn), conn, pool}, nil
}

// begin runs open, and once more on a new connection if this one has been lost.
func (s *session) begin(open func() error) error {
	err := open()
	if !errors.Is(err, driver.ErrBadConn) && !errors.Is(err, sql.ErrConnDone) {
		return err
	}
	_ = s.close() // The connection is already broken.
	renewed, err := openSession(context.Background(), s.pool)
	if err != nil {
		return err
	}
	*s = *renewed
	return open()
}

func (s *session) run(query string) error {
	_, err := s.exec(query)
	return err
}

func (s *session) close() error {
	for _, stmt := range s.prepared {
		_ = stmt.Close()
	}
	clear(s.prepared) // A later use must fail with "connection gone", which begin retries, and not "statement closed".
	if err := s.conn.Close(); !errors.Is(err, sql.ErrConnDone) {
		return err
	}
	return nil
}
