package postgres

import (
	"context"
	"database/sql/driver"
	"errors"
	"fmt"
	"net/http"
	"strings"
	"syscall"

	"github.com/jackc/pgx/v5/pgconn"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

func unavailable(err error) error { return fmt.Errorf("%w: %w", fault.ErrUnavailable, err) }

// lostError makes a pool try another connection. Outside transactions the store
// only runs statements that may be repeated.
type lostError struct{ error }

func (e lostError) Unwrap() []error { return []error{e.error, driver.ErrBadConn} }

// explain marks the faults that callers tell apart.
func (c *Conn) explain(ctx context.Context, err error) error {
	switch {
	case err == nil:
		return nil
	case ctx.Err() != nil:
		return context.Cause(ctx)
	case c.pg.IsClosed():
		return lostError{unavailable(err)}
	}
	fault, ok := errors.AsType[*pgconn.PgError](err)
	if !ok {
		return err
	}
	switch fault.Code {
	case "53100": // disk_full
		return fmt.Errorf("%w: %w", err, syscall.ENOSPC)
	case "54000": // program_limit_exceeded
		if strings.HasPrefix(fault.Routine, "index_form") || fault.ConstraintName != "" {
			return problem.New(http.StatusBadRequest, "A name in the request is too long for PostgreSQL to index. Keep it under 2,500 bytes.")
		}
	case "55P03", "25006", "53200": // lock_not_available, read_only_sql_transaction, out_of_memory
		return unavailable(err)
	}
	return err
}
