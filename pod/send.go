package pod

import (
	"fmt"
	"io"
	"net/http"
	"strconv"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// sendChunk is how much a client must take within the time allowed for a stall.
const sendChunk = 256 << 10

// send writes a body, or the part of it that was asked for.
func (x *request) send(rep *representation, body *resource.Body) error {
	sending := x.r.Method == http.MethodGet
	span, partial := header.Range(x.r.Header, rep.tag, body.Size)
	if partial = partial && sending && !x.at.Path.IsContainer(); !partial {
		span = header.Span{Length: body.Size}
	} else if span.Length == 0 {
		return problem.New(http.StatusRequestedRangeNotSatisfiable, "The range lies outside the %d bytes of this resource.", body.Size).
			With("Content-Range", fmt.Sprintf("bytes */%d", body.Size))
	}
	var large io.ReadCloser
	if sending && (body.Blob != nil || body.Size > bodies.InlineLimit) {
		var err error
		if large, err = x.host.bodies.Open(x.ctx, body, span.Offset); err != nil {
			return err
		}
		defer large.Close()
		if rep.derived != nil {
			if !x.host.unsent.hold(rep) {
				return problem.New(http.StatusServiceUnavailable,
					"Too much converted RDF is waiting for its readers (--max-rdf). Try again, or accept the format it is stored in.").With("Retry-After", "5")
			}
			defer x.host.unsent.release(rep)
		}
	}

	headers := x.w.Header()
	if rep.fields.setOn(headers); partial {
		headers.Set("Content-Length", strconv.FormatInt(span.Length, 10))
		headers.Set("Content-Range", fmt.Sprintf("bytes %d-%d/%d", span.Offset, span.Offset+span.Length-1, body.Size))
		x.w.WriteHeader(http.StatusPartialContent)
	}
	// Too late for a refusal: a client sees from the length that it was cut off.
	if large != nil {
		x.stream(large, span.Length)
	} else if sending {
		_, _ = x.w.Write(body.Inline[span.Offset:][:span.Length])
	}
	return nil
}

func (x *request) stream(r io.Reader, length int64) {
	for ; length > 0; length -= sendChunk {
		x.allowStall()
		if _, err := io.CopyN(x.w, r, min(length, sendChunk)); err != nil {
			x.host.log.DebugContext(x.ctx, "a download was cut off", "error", err)
			return
		}
	}
}

func (x *request) allowStall() {
	_ = http.NewResponseController(x.w).SetWriteDeadline(time.Now().Add(x.host.limits.Stall)) // Not every writer has one.
}

// patientWriter is the response, for as long as the client keeps reading.
type patientWriter struct{ *request }

func (p patientWriter) Write(data []byte) (int, error) {
	p.allowStall()
	return p.w.Write(data)
}

// unsentPerRDF is the room for converted documents, in multiples of the RDF limit.
const unsentPerRDF = 8

// unsent bounds the memory that slow readers of converted documents can hold.
// Readers of one representation share it.
type unsent struct {
	mu      sync.Mutex
	room    int64
	readers map[*representation]int
}

// hold always admits a lone representation, however large.
func (u *unsent) hold(rep *representation) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.readers[rep] == 0 {
		if rep.derived.Size > u.room && len(u.readers) > 0 {
			return false
		}
		u.room -= rep.derived.Size
	}
	u.readers[rep]++
	return true
}

func (u *unsent) release(rep *representation) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.readers[rep]--; u.readers[rep] == 0 {
		delete(u.readers, rep)
		u.room += rep.derived.Size
	}
}
