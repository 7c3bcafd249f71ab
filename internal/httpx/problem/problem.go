// Package problem turns errors into RFC 9457 problem documents.
package problem

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"strconv"
)

// MediaType labels a problem document.
const MediaType = "application/problem+json"

// Error is a refusal that a client may see.
type Error struct {
	Status int    `json:"status"`
	Title  string `json:"title"`
	// Detail names the cause and the next step.
	Detail string `json:"detail"`

	header http.Header
}

// New returns a refusal whose detail is formatted as by fmt.Sprintf.
func New(status int, format string, args ...any) *Error {
	return &Error{Status: status, Title: http.StatusText(status), Detail: fmt.Sprintf(format, args...)}
}

func (e *Error) Error() string { return e.Detail }

// With returns a copy of e whose response carries one more header.
func (e *Error) With(name, value string) *Error {
	with := *e
	if with.header = e.header.Clone(); with.header == nil {
		with.header = http.Header{}
	}
	with.header.Add(name, value)
	return &with
}

// Write answers r with err. Any error other than an *Error is the server's
// own: it is logged, and the client learns nothing of it.
func Write(w http.ResponseWriter, r *http.Request, err error) {
	refusal, ok := errors.AsType[*Error](err)
	if !ok {
		if !errors.Is(err, context.Canceled) {
			slog.ErrorContext(r.Context(), "request failed", "method", r.Method, "path", r.URL.Path, "error", err)
		}
		refusal = ofServer(err)
	}
	body, _ := json.Marshal(refusal) // An int and two strings always encode.
	body = append(body, '\n')

	header := w.Header()
	if refusal.Status == http.StatusTooManyRequests || refusal.Status == http.StatusServiceUnavailable {
		header.Set("Retry-After", retryAfter)
	}
	for name, values := range refusal.header {
		header[name] = values
	}
	header.Set("Content-Type", MediaType)
	header.Set("Content-Length", strconv.Itoa(len(body)))
	header.Set("Cache-Control", "no-store")
	header.Set("X-Content-Type-Options", "nosniff")
	w.WriteHeader(refusal.Status)
	_, _ = w.Write(body)
}
