// Package transfer moves a file's content over HTTP, for every front end: request
// bodies in, and conditional or partial responses out. It knows nothing of pods.
package transfer

import (
	"errors"
	"io"
	"net/http"
	"os"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// Body is the body of a request. Its errors are problems that a client can act on.
type Body struct {
	w       http.ResponseWriter
	r       *http.Request
	stall   time.Duration
	started bool
}

// NewBody returns r's body, which may pause for as long as stall.
func NewBody(w http.ResponseWriter, r *http.Request, stall time.Duration) *Body {
	return &Body{w: w, r: r, stall: stall}
}

// LimitUnreadBody bounds the wait for a body that the handler may never read.
// net/http reads some of such a body before it sends the response.
func LimitUnreadBody(w http.ResponseWriter, r *http.Request, wait time.Duration) {
	if r.ContentLength != 0 {
		setReadDeadline(w, time.Now().Add(wait))
	}
}

// BeforeRefusal shortens that wait, so that time is left to send a refusal when the
// body never comes.
func BeforeRefusal(w http.ResponseWriter, r *http.Request, stall time.Duration) {
	LimitUnreadBody(w, r, stall/10)
}

func setReadDeadline(w http.ResponseWriter, deadline time.Time) {
	_ = http.NewResponseController(w).SetReadDeadline(deadline) // Not every writer has one.
}

// Size is negative if the client has not announced it.
func (b *Body) Size() int64 { return b.r.ContentLength }

// MediaType is the Content-Type, unchecked. It is empty only if there is no body.
func (b *Body) MediaType() (string, error) {
	if err := b.CheckWhole(); err != nil {
		return "", err
	}
	sent := b.r.Header.Get("Content-Type")
	if sent == "" && b.r.ContentLength != 0 {
		return "", problem.New(http.StatusBadRequest, "content-type-required",
			"The request has a body but no Content-Type. Add one, such as text/turtle or application/octet-stream.")
	}
	return sent, nil
}

// CheckWhole refuses a body that is only a part, or is compressed. Ignoring either
// header would store something other than what the client meant.
func (b *Body) CheckWhole() error {
	if b.r.Header["Content-Range"] != nil {
		return problem.New(http.StatusBadRequest, "partial-write-refused", "A part cannot be written by Content-Range. Send the whole body.")
	}
	if coding := b.r.Header.Get("Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return problem.New(http.StatusUnsupportedMediaType, "unsupported-encoding", "Send the body without a Content-Encoding.").With("Accept-Encoding", "identity")
	}
	return nil
}

func (b *Body) Read(p []byte) (int, error) {
	if !b.started {
		// The server's gate renews the deadline while the body keeps arriving.
		b.started = true
		setReadDeadline(b.w, time.Now().Add(b.stall))
	}
	n, err := b.r.Body.Read(p)
	if errors.Is(err, io.EOF) {
		// Left in place, the deadline would cancel the request's context while the handler still works.
		setReadDeadline(b.w, time.Time{})
		return n, err
	}
	if _, refused := problem.From(err); err == nil || refused {
		return n, err
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, problem.New(http.StatusRequestTimeout, "body-timeout",
			"The body came slower than 128 KiB in %s, and nothing has changed. Send it again.", b.stall).WithSetting("--transfer-stall")
	}
	return 0, problem.New(http.StatusBadRequest, "body-cut-off", "The body was cut off, and nothing has changed. Send it again.")
}

// Condition returns a function that checks r's preconditions against a resource's
// entity tags and date, or nil if r has none. No tags mean that nothing is there.
func Condition(r *http.Request) func(tags []string, modified time.Time) error {
	if !header.Conditional(r.Header) {
		return nil
	}
	return func(tags []string, modified time.Time) error {
		if failed, _ := header.Fails(r.Header, header.State{Tags: tags, Modified: modified}, false); failed != "" {
			return errPrecondition(failed)
		}
		return nil
	}
}

func errPrecondition(name string) error {
	return fault.New(fault.PreconditionFailed, "precondition-failed",
		"The %s condition does not hold, and nothing has changed. Read the resource again.", name)
}

// Written answers a write that has succeeded. An empty tag is left out.
func Written(w http.ResponseWriter, tag, url string, created bool) {
	if tag != "" {
		w.Header()["Etag"] = []string{tag}
	}
	if !created {
		w.WriteHeader(http.StatusNoContent)
		return
	}
	w.Header()["Location"] = []string{url}
	w.WriteHeader(http.StatusCreated)
}
