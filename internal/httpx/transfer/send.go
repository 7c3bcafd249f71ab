package transfer

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"fmt"
	"io"
	"log/slog"
	"net/http"
	"strconv"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// sendChunk is how much a client must read within the time allowed for a stall.
const sendChunk = 256 << 10

// Source is content of a known size.
type Source interface {
	// Bytes returns the content if it is small enough to be sent in one write.
	Bytes() (content []byte, ok bool)
	Reader(ctx context.Context, offset int64) (io.ReadCloser, error)
}

// Content is the answer to a GET or HEAD.
type Content struct {
	// Tag is a strong entity tag, with its quotes.
	Tag      string
	Modified time.Time
	// Fields are sent with every answer but an error.
	Fields Fields

	// Source holds Size bytes. A client may ask for a range of them, unless NoRanges is set.
	Source   Source
	Size     int64
	NoRanges bool
	// Stream takes the place of Source for content that is made while it is sent.
	// Size is then negative.
	Stream func(io.Writer) error
}

// Describe adds the fields that every kind of content has.
func (c *Content) Describe(mediaType string) {
	c.Fields.Add("Content-Type", mediaType)
	c.Fields.Add("Etag", c.Tag)
	c.Fields.Add("X-Content-Type-Options", "nosniff")
	if c.Size >= 0 {
		c.Fields.Add("Content-Length", strconv.FormatInt(c.Size, 10))
	}
	if !c.NoRanges {
		c.Fields.Add("Accept-Ranges", "bytes")
	}
}

// ByHash is a file that is served under its SHA-256, on the server's own origin. No
// field tells whose it is.
func ByHash(source Source, hash [sha256.Size]byte, mediaType string, size int64, modified time.Time, public bool) Content {
	c := Content{Tag: `"` + hex.EncodeToString(hash[:]) + `"`, Modified: modified, Source: source, Size: size}
	c.Describe(mediaType)
	c.Fields.Add("Content-Security-Policy", Sandbox)
	// The content never changes, but who may read it can.
	if public {
		c.Fields.Add("Cache-Control", "no-cache")
	} else {
		c.Fields.Add("Cache-Control", "private, no-cache")
	}
	return c
}

// Send answers r with c, or with the part of it that r asks for. The client may
// pause for as long as stall. If Send returns an error, it has written nothing.
func Send(w http.ResponseWriter, r *http.Request, c Content, stall time.Duration) error {
	if header.Conditional(r.Header) {
		switch failed, notModified := header.Fails(r.Header, header.State{Tags: []string{c.Tag}, Modified: c.Modified}, true); {
		case notModified:
			c.Fields.SetOn(w.Header())
			w.WriteHeader(http.StatusNotModified)
			return nil
		case failed != "":
			return errPrecondition(failed)
		}
	}
	switch {
	case r.Method != http.MethodGet:
		c.Fields.SetOn(w.Header())
		return nil
	case c.Stream != nil:
		return stream(&pacedWriter{w: w, stall: stall, fields: c.Fields}, r, c.Stream)
	}
	return sendRange(w, r, c, stall)
}

func sendRange(w http.ResponseWriter, r *http.Request, c Content, stall time.Duration) error {
	span, partial := header.Range(r.Header, c.Tag, c.Size)
	if partial = partial && !c.NoRanges; !partial {
		span = header.Span{Length: c.Size}
	} else if span.Length == 0 {
		return problem.New(http.StatusRequestedRangeNotSatisfiable, "bad-range", "The range lies outside this resource, which has %s. Ask for a range within it.", bytesize.Readable(c.Size)).
			With("Content-Range", fmt.Sprintf("bytes */%d", c.Size))
	}
	small, isSmall := c.Source.Bytes()
	var large io.ReadCloser
	if !isSmall {
		var err error
		if large, err = c.Source.Reader(r.Context(), span.Offset); err != nil {
			return err
		}
		defer large.Close()
	}

	headers := w.Header()
	if c.Fields.SetOn(headers); partial {
		headers.Set("Content-Length", strconv.FormatInt(span.Length, 10))
		headers.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", span.Offset, span.Offset+span.Length-1, c.Size))
		w.WriteHeader(http.StatusPartialContent)
	}
	// From here on it is too late to refuse. A client sees from the length that the body was cut off.
	if isSmall {
		_, _ = w.Write(small[span.Offset:][:span.Length])
		return nil
	}
	for left := span.Length; left > 0; left -= sendChunk {
		allowStall(w, stall)
		if _, err := io.CopyN(w, large, min(left, sendChunk)); err != nil {
			slog.DebugContext(r.Context(), "a download was cut off", "error", err)
			break
		}
	}
	return nil
}

func stream(w *pacedWriter, r *http.Request, write func(io.Writer) error) error {
	err := write(w)
	if err != nil && w.started {
		slog.DebugContext(r.Context(), "a download was cut off", "error", err)
		// Ending the response cleanly would pass a part off as the whole.
		panic(http.ErrAbortHandler)
	}
	return err
}

func allowStall(w http.ResponseWriter, stall time.Duration) {
	_ = http.NewResponseController(w).SetWriteDeadline(time.Now().Add(stall)) // Not every writer has one.
}

// pacedWriter sends the fields before its first write, and renews the deadline before each.
type pacedWriter struct {
	w       http.ResponseWriter
	stall   time.Duration
	fields  Fields
	started bool
}

func (p *pacedWriter) Write(data []byte) (int, error) {
	if !p.started {
		p.started = true
		p.fields.SetOn(p.w.Header())
	}
	allowStall(p.w, p.stall)
	return p.w.Write(data)
}
