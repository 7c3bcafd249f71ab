package accountapi

import (
	"errors"
	"log/slog"
	"net/http"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// Download gives owners their archives. Each account can run one export or survey at a time.
type Download struct {
	Service *moving.Service
	// Caller tells whose account a request manages.
	Caller func(*http.Request) (account.Session, *http.Request, error)
	// Stall is how long a reader may pause.
	Stall time.Duration
	Log   *slog.Logger

	// busy holds the names of the accounts whose export is in progress on this node.
	busy sync.Map
}

func (d *Download) oneAtATime(r *http.Request, work func(account.Session) error) error {
	by, _, err := d.Caller(r) // An export writes nothing.
	if err != nil {
		return err
	}
	if _, busy := d.busy.LoadOrStore(by.Account, true); busy {
		return problem.New(http.StatusTooManyRequests, "export-in-progress", "An export of this account is under way. Let it finish, or cancel it.").With("Retry-After", "60")
	}
	defer d.busy.Delete(by.Account)
	return work(by)
}

// Count answers with the Counts of the caller's archive.
func (d *Download) Count(w http.ResponseWriter, r *http.Request) error {
	return d.oneAtATime(r, func(by account.Session) error {
		counts, err := d.Service.Count(r.Context(), by.Account)
		if err == nil {
			jsonbody.Write(w, http.StatusOK, counts)
		}
		return err
	})
}

// Export answers with the caller's archive.
func (d *Download) Export(w http.ResponseWriter, r *http.Request) error {
	return d.oneAtATime(r, func(by account.Session) error {
		w.Header().Set("Content-Type", "application/gzip")
		w.Header().Set("Content-Disposition", `attachment; filename="`+moving.FileName(by.Account)+`"`)
		w.Header().Set("Cache-Control", "no-store")
		w.Header().Set("X-Content-Type-Options", "nosniff")
		if r.Method == http.MethodHead {
			return nil
		}
		out := &deadlineWriter{w: w, stall: d.Stall}
		err := d.Service.Export(r.Context(), by.Account, out)
		if err == nil || !out.started {
			if err != nil {
				w.Header().Del("Content-Disposition")
			}
			return err
		}
		if !errors.Is(err, out.failed) && r.Context().Err() == nil {
			d.Log.ErrorContext(r.Context(), "an export failed", "account", by.Account, "error", err)
		}
		panic(http.ErrAbortHandler) // Breaking the connection tells the client that the archive is incomplete.
	})
}

// deadlineWriter gives each write its own deadline.
type deadlineWriter struct {
	w       http.ResponseWriter
	stall   time.Duration
	started bool
	failed  error
}

func (d *deadlineWriter) Write(data []byte) (n int, err error) {
	control := http.NewResponseController(d.w)
	_ = control.SetWriteDeadline(time.Now().Add(d.stall)) // This fails only for a writer without deadlines.
	d.started = true
	n, d.failed = d.w.Write(data)
	return n, d.failed
}
