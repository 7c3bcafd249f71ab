package pod

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"sync"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// unsentPerRDF is the memory for converted documents that are being sent, in
// multiples of the RDF limit.
const unsentPerRDF = 8

var errTooMuchUnsent = problem.New(http.StatusServiceUnavailable, "rdf-busy",
	"Too much converted RDF is waiting for its readers. Try again, or accept the format it is stored in.").
	WithSetting("--max-rdf").With("Retry-After", "5")

// convertedBody is a transfer.Source in memory. A large one counts against a budget
// while it is being sent, because a slow reader keeps it alive.
type convertedBody struct {
	text   []byte
	budget *unsentBudget
}

func (c *convertedBody) Bytes() ([]byte, bool) { return c.text, len(c.text) <= podfs.InlineLimit }

func (c *convertedBody) Reader(_ context.Context, offset int64) (io.ReadCloser, error) {
	if !c.budget.acquire(c) {
		return nil, errTooMuchUnsent
	}
	return convertedReader{bytes.NewReader(c.text[offset:]), c}, nil
}

type convertedReader struct {
	io.Reader
	body *convertedBody
}

func (r convertedReader) Close() error {
	r.body.budget.release(r.body)
	return nil
}

// unsentBudget counts each body once, however many are reading it.
type unsentBudget struct {
	mu      sync.Mutex
	free    int64
	readers map[*convertedBody]int
}

// acquire always succeeds for a lone body, however large.
func (u *unsentBudget) acquire(body *convertedBody) bool {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.readers[body] == 0 {
		if int64(len(body.text)) > u.free && len(u.readers) > 0 {
			return false
		}
		u.free -= int64(len(body.text))
	}
	u.readers[body]++
	return true
}

func (u *unsentBudget) release(body *convertedBody) {
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.readers[body]--; u.readers[body] == 0 {
		delete(u.readers, body)
		u.free += int64(len(body.text))
	}
}
