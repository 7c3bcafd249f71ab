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

// Health is how the database is doing in this process.
type Health struct {
	// Commits and Failed count transactions, and Writes what those that were
	// committed held. Waiting is the writes in the queue.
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

// markFault puts a full disk and a lost connection in words that callers know.
func markFault(err error) error {
	if err == nil {
		return nil
	}
	if errors.Is(err, sql.ErrConnDone) {
		return fmt.Errorf("%w: %w", fault.ErrUnavailable, err)
	}
	fault, ok := errors.AsType[sqlite3.Error](err)
	if ok && (fault.Code == sqlite3.ErrFull || fault.SystemErrno == syscall.ENOSPC || fault.SystemErrno == syscall.EDQUOT) {
		return fmt.Errorf("%w: %w", err, syscall.ENOSPC)
	}
	return err
}

// impersonal is one job's error for its neighbours, whom a typed refusal must not reach.
func impersonal(err error) error {
	if fault, ok := errors.AsType[sqlite3.Error](err); ok {
		return fault
	}
	if errors.Is(markFault(err), fault.ErrUnavailable) {
		return fmt.Errorf("%w: %s", fault.ErrUnavailable, err.Error())
	}
	return errors.New(err.Error())
}
