package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
)

// maxIndexedName is a length in bytes that always fits in an entry of PostgreSQL's indexes.
const maxIndexedName = 2500

func unavailable(err error) error { return fmt.Errorf("%w: %w", fault.ErrUnavailable, err) }

// lostError matches driver.ErrBadConn, which makes a pool retry on another connection. That is
// safe because, outside transactions, the store only runs statements that may be repeated.
type lostError struct{ error }

func (e lostError) Unwrap() []error { return []error{e.error, driver.ErrBadConn} }

// translateError turns the failures that callers must tell apart into errors that they can
// test for.
func (c *Conn) translateError(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case c.pg.IsClosed():
		return lostError{unavailable(err)}
	}
	pgErr, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return err
	}
	switch pgErr.Code {
	case "53100": // disk_full
		return fmt.Errorf("%w: %w", err, syscall.ENOSPC)
	case "54000": // program_limit_exceeded
		if strings.HasPrefix(pgErr.Routine, "index_form") || pgErr.ConstraintName != "" {
			return fault.New(fault.Invalid, "name-too-long-to-index",
				"A name in the request is too long for PostgreSQL to index. Keep it under %s.", bytesize.Readable(maxIndexedName))
		}
	case "55P03", "25006", "53200": // lock_not_available, read_only_sql_transaction, out_of_memory
		return unavailable(err)
	}
	return err
}
