package store

import (
	"context"
	"database/sql"
	"errors"
)

type snapshotKey struct{}

// Query reads inside the context's transaction or snapshot, if it has one.
// Close the rows before the next query: the pool is small, and a statement
// cannot run twice at once on one connection.
func (db *DB) Query(ctx context.Context, query string, args ...any) (*sql.Rows, error) {
	return db.reader(ctx).query(query, args...)
}

// QueryRow is Query for at most one row.
func (db *DB) QueryRow(ctx context.Context, query string, args ...any) *sql.Row {
	return db.reader(ctx).queryRow(query, args...)
}

func (db *DB) reader(ctx context.Context) *statements {
	if tx, ok := ctx.Value(txKey{}).(*Tx); ok {
		return tx.session.statements
	}
	if snapshot, ok := ctx.Value(snapshotKey{}).(*session); ok {
		return snapshot.statements
	}
	return db.readers
}

// Read calls read with a context in which every query sees the same snapshot. The write-ahead
// log cannot be recycled meanwhile, so read should not wait on a client for long.
func (db *DB) Read(ctx context.Context, read func(context.Context) error) (err error) {
	if db.reader(ctx) != db.readers {
		return read(ctx)
	}
	snapshot, err := db.snapshots.acquire(ctx)
	if err != nil {
		return err
	}
	defer func() {
		db.snapshots.release(snapshot)
		err = classifyError(err)
	}()
	begin := db.Pick(`BEGIN`, `BEGIN ISOLATION LEVEL REPEATABLE READ READ ONLY`)
	if err := snapshot.begin(func() error { return snapshot.run(begin) }); err != nil {
		return err
	}
	defer func() {
		if ended := snapshot.run(`ROLLBACK`); err == nil {
			err = ended
		}
	}()
	return read(context.WithValue(ctx, snapshotKey{}, snapshot))
}

// snapshotPool gives snapshots their own connections, so that long reads cannot starve short
// ones.
type snapshotPool struct {
	pool  *sql.DB
	slots chan struct{}
	idle  chan *session
}

func newSnapshotPool(pool *sql.DB, size int) *snapshotPool {
	return &snapshotPool{pool, make(chan struct{}, size), make(chan *session, size)}
}

func (p *snapshotPool) acquire(ctx context.Context) (*session, error) {
	select {
	case p.slots <- struct{}{}:
	case <-ctx.Done():
		return nil, context.Cause(ctx)
	}
	select {
	case s := <-p.idle:
		return s, nil
	default:
	}
	s, err := openSession(ctx, p.pool)
	if err != nil {
		<-p.slots
	}
	return s, err
}

func (p *snapshotPool) release(s *session) {
	p.idle <- s
	<-p.slots
}

func (p *snapshotPool) close() (err error) {
	for {
		select {
		case s := <-p.idle:
			err = errors.Join(err, s.close())
		default:
			return err
		}
	}
}
