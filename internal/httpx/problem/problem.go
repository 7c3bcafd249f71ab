// Package problem turns errors into RFC 9457 problem documents.
package problem

import (
	"context"
	"encoding/json"
	"errors"
	"log/slog"
	"maps"
	"net/http"
	"strconv"

	"github.com/nostrpod/nostrpod/internal/base/fault"
)

// MediaType labels a problem document.
const MediaType = "application/problem+json"

// defaultRetryAfter is the seconds to wait after a 429 or a 503 that names no time.
const defaultRetryAfter = "10"

// Error is a problem document with its response headers. Front ends make one for
// a fault in the request itself; lower layers return a *fault.Error.
type Error struct {
	Status int        `json:"status"`
	Title  string     `json:"title"`
	Code   fault.Code `json:"code"`
	// Detail tells a person the cause and what they can do, in whole sentences.
	Detail string `json:"detail"`
	// Setting is the flag with which an operator can change the outcome.
	Setting string `json:"setting,omitempty"`

	header http.Header
}

// New returns a problem whose detail is formatted as by fault.Format.
func New(status int, code fault.Code, format string, args ...any) *Error {
	detail, setting := fault.Format(format, args...)
	return &Error{Status: status, Title: http.StatusText(status), Code: code, Detail: detail, Setting: setting}
}

// Error is for logs and commands. Operators read those, so it names the setting.
func (e *Error) Error() string { return fault.Sentence(e.Detail, e.Setting) }

// With returns a copy of e whose response carries one more header.
func (e *Error) With(name, value string) *Error {
	with := *e
	if with.header = e.header.Clone(); with.header == nil {
		with.header = http.Header{}
	}
	with.header.Add(name, value)
	return &with
}

// WithSetting returns a copy of e that names a flag, such as "--quota".
func (e *Error) WithSetting(flag string) *Error {
	with := *e
	with.Setting = flag
	return &with
}

// CopyHeader is for a response that reports e in another form, such as a page.
func (e *Error) CopyHeader(to http.Header) {
	if e.Status == http.StatusTooManyRequests || e.Status == http.StatusServiceUnavailable {
		to.Set("Retry-After", defaultRetryAfter)
	}
	maps.Copy(to, e.header)
}

// Write answers r with err. An error that is not a refusal is the server's own
// failure: it is logged, and the client learns nothing of it.
func Write(w http.ResponseWriter, r *http.Request, err error) {
	refusal, ok := From(err)
	if !ok {
		if !errors.Is(err, context.Canceled) {
			slog.ErrorContext(r.Context(), "request failed", "method", r.Method, "path", r.URL.Path, "error", err)
		}
		refusal = serverFailure(err)
	}
	body, _ := json.Marshal(refusal) // Numbers and strings always encode.
	body = append(body, '\n')

	header := w.Header()
	refusal.CopyHeader(header)
	header.Set("Content-Type", MediaType)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(refusal.Status)
	_, _ = w.Write(body)
}

func serverFailure(err error) *Error {
	if fault.DiskFull(err) {
		return New(http.StatusInsufficientStorage, "disk-full", "The server's disk is full, and nothing has changed. Reading still works. Tell its operator.")
	}
	if errors.Is(err, fault.ErrUnavailable) {
		return New(http.StatusServiceUnavailable, "storage-unavailable", "The server cannot reach its storage just now. Try again in a moment.")
	}
	return New(http.StatusInternalServerError, "server-failed", "The server failed; its log has the cause. Try again later.")
}
