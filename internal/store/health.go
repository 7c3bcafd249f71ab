package store

import (
	"database/sql"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"syscall"

	"github.com/mattn/go-sqlite3"

	"github.com/nostrpod/nostrpod/internal/base/fault"
)

// Health holds this process's statistics about the database.
type Health struct {
	// Commits and Failed count transactions. Writes counts the writes in committed
	// transactions, and Waiting those in the queue.
	Commits, Failed, Writes, Waiting int64
	// Bytes is the size of a SQLite database with its log.
	Bytes int64
}

// Health takes no lock and runs no query.
func (db *DB) Health() Health {
	w := db.writer
	h := Health{Commits: w.commits.Load(), Failed: w.failed.Load(), Writes: w.writes.Load(), Waiting: int64(len(w.queue))}
	if db.Shared() {
		return h
	}
	for _, name := range []string{FileName, FileName + "-wal"} {
		if info, err := os.Stat(filepath.Join(db.dir, name)); err == nil {
			h.Bytes += info.Size()
		}
	}
	return h
}

// count records how a batch ended.
func (w *writer) count(batch []*job, err error) {
	if err != nil {
		w.failed.Add(1)
		return
	}
	w.commits.Add(1)
	w.writes.Add(int64(len(batch)))
}

// classifyError wraps a full disk as syscall.ENOSPC and a lost connection as
// fault.ErrUnavailable, which callers test for.
func classifyError(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, sql.ErrConnDone) {
		return fmt.Errorf("%w: %w", fault.ErrUnavailable, err)
	}
	cause, ok := errors.AsType[sqlite3.Error](err)
	if ok && (cause.Code == sqlite3.ErrFull || cause.SystemErrno == syscall.ENOSPC || cause.SystemErrno == syscall.EDQUOT) {
		return fmt.Errorf("%w: %w", err, syscall.ENOSPC)
	}
	return err
}

// errorForBatch turns one job's error into one for its whole batch. It drops the error's type,
// so that one client's refusal is never shown to another.
func errorForBatch(err error) error {
	if cause, ok := errors.AsType[sqlite3.Error](err); ok {
		return cause
	}
	if errors.Is(classifyError(err), fault.ErrUnavailable) {
		return fmt.Errorf("%w: %s", fault.ErrUnavailable, err.Error())
	}
	return errors.New(err.Error())
}
