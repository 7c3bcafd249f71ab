package postgres

import (
	"cmp"
	"context"
	"database/sql/driver"
	"errors"
	"io"
	"strconv"
	"strings"
	"time"

	"github.com/jackc/pgx/v5"
	"github.com/jackc/pgx/v5/pgtype"
)

const (
	// Replan is the prefix for a query whose best plan depends on its arguments.
	Replan = `/* replan */ `
	// Bitmaps allows the bitmap scans that a GIN index needs. It may stand anywhere in a Replan query.
	Bitmaps = ` /* bitmaps */ `
)

// Prepare implements driver.Conn. The server first sees the SQL when it is run.
func (c *Conn) Prepare(query string) (driver.Stmt, error) {
	return prepared{c, numberPlaceholders(query)}, nil
}

// Begin implements driver.Conn.
func (c *Conn) Begin() (driver.Tx, error) {
	_, err := c.exec(context.Background(), &statement{conn: c, sql: `BEGIN`})
	return transaction{c}, err
}

// Close implements driver.Conn.
func (c *Conn) Close() error { return closeConn(c.pg) }

func closeConn(pg *pgx.Conn) error {
	ctx, cancel := context.WithTimeout(context.Background(), time.Second)
	defer cancel()
	_ = pg.Close(ctx) // The socket is closed whether or not the goodbye arrives.
	return nil
}

// IsValid implements driver.Validator.
func (c *Conn) IsValid() bool { return !c.pg.IsClosed() }

// CheckNamedValue implements driver.NamedValueChecker. Beside the usual values,
// it takes a []int64 for an array.
func (c *Conn) CheckNamedValue(arg *driver.NamedValue) (err error) {
	if _, ok := arg.Value.([]int64); ok {
		return nil
	}
	arg.Value, err = driver.DefaultParameterConverter.ConvertValue(arg.Value)
	switch value := arg.Value.(type) {
	case string:
		arg.Value = escape(value)
	case bool:
		arg.Value = boolArg(value)
	}
	return err
}

// boolArg can be bound both to a boolean and to the integer columns that store booleans.
type boolArg bool

func (t boolArg) BoolValue() (pgtype.Bool, error) {
	return pgtype.Bool{Bool: bool(t), Valid: true}, nil
}

func (t boolArg) Int64Value() (pgtype.Int8, error) {
	if t {
		return pgtype.Int8{Int64: 1, Valid: true}, nil
	}
	return pgtype.Int8{Valid: true}, nil
}

type transaction struct{ conn *Conn }

func (t transaction) Rollback() error { return t.conn.Rollback(context.Background()) }

func (t transaction) Commit() error {
	_, err := t.conn.Commit(context.Background())
	return err
}

type prepared struct {
	conn *Conn
	sql  string
}

func (prepared) Close() error                               { return nil }
func (prepared) NumInput() int                              { return -1 }
func (prepared) Exec([]driver.Value) (driver.Result, error) { return nil, errors.ErrUnsupported }
func (prepared) Query([]driver.Value) (driver.Rows, error)  { return nil, errors.ErrUnsupported }

func (p prepared) with(args []driver.NamedValue) *statement {
	s := &statement{conn: p.conn, sql: p.sql, args: make([]any, len(args))}
	for i, arg := range args {
		s.args[i] = arg.Value
	}
	return s
}

func (p prepared) ExecContext(ctx context.Context, args []driver.NamedValue) (driver.Result, error) {
	return p.conn.exec(ctx, p.with(args))
}

func (p prepared) QueryContext(ctx context.Context, args []driver.NamedValue) (driver.Rows, error) {
	if strings.HasPrefix(p.sql, Replan) {
		// These last until the query's implicit transaction ends.
		p.conn.queued = append(p.conn.queued, &statement{
			conn: p.conn, args: []any{strconv.FormatBool(strings.Contains(p.sql, Bitmaps))},
			sql: `SELECT set_config('plan_cache_mode', 'force_custom_plan', true), set_config('enable_bitmapscan', $1, true)`,
		})
	}
	results, err := p.conn.send(ctx, p.with(args))
	if err != nil {
		return nil, err
	}
	r := &rows{ctx: ctx, conn: p.conn, results: results}
	r.rows, _ = results.Query() // Any error is also in rows.Err.
	if r.rows.Err() != nil {
		return nil, r.Close()
	}
	for _, field := range r.rows.FieldDescriptions() {
		r.columns = append(r.columns, field.Name)
	}
	// Read the first row now, so that a lost connection is noticed while the pool can still
	// try another.
	if r.prefetched = r.rows.Next(); !r.prefetched {
		return r, r.Close()
	}
	return r, nil
}

type rows struct {
	ctx        context.Context
	conn       *Conn
	results    pgx.BatchResults // nil once closed
	rows       pgx.Rows
	columns    []string
	prefetched bool // the first row has been fetched but not yet returned
}

func (r *rows) Columns() []string { return r.columns }

// Close reads the rows that are left, so a query needs a LIMIT to stop early.
func (r *rows) Close() error {
	r.rows.Close()
	err := r.rows.Err()
	if r.results != nil {
		err, r.results = cmp.Or(r.results.Close(), err), nil
	}
	return r.conn.translateError(r.ctx, err)
}

func (r *rows) Next(into []driver.Value) error {
	if !r.prefetched && !r.rows.Next() {
		if err := r.Close(); err != nil {
			return err
		}
		return io.EOF
	}
	r.prefetched = false
	values, err := r.rows.Values()
	for i, value := range values {
		switch value := value.(type) {
		case string:
			into[i] = unescape(value)
		case int32:
			into[i] = int64(value)
		case pgtype.Numeric: // a sum
			into[i], err = value.Value()
		default:
			into[i] = value
		}
		if err != nil {
			break
		}
	}
	return err
}
