package pod

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// roomPatience is how long a large document waits for its turn.
const roomPatience = time.Minute

// hostPatience is how long whoever has that turn may wait for other hosts.
const hostPatience = 2 * time.Second

// densest is how many times its size a text counts. One that is an eighth of the
// limit can already hold as many triples or JSON values as the largest may.
const densest = 8

var errNoRoom = problem.New(http.StatusServiceUnavailable, "Too many large RDF documents are being worked on (--max-rdf). Try again later.")

// graphs reads RDF within the limits.
type graphs struct {
	// offline knows only the built-in JSON-LD contexts.
	offline  rdf.Reader
	contexts rdf.ContextLoader
	// room bounds the large documents in memory at once: a graph takes many
	// times the size of its text.
	room *semaphore.Weighted
}

func newGraphs(limits Limits, fetcher *fetch.Client, cacheFor time.Duration) *graphs {
	g := &graphs{room: semaphore.NewWeighted(limits.RDF + limits.RDF/2)}
	g.offline = rdf.Reader{MaxBytes: limits.RDF, MaxDepth: limits.RDFDepth}
	contexts := fetch.NewCache[[]byte](remoteDocuments, cacheFor)
	g.contexts = func(ctx context.Context, url string) ([]byte, error) {
		return contexts.Get(ctx, url, func(ctx context.Context) ([]byte, error) {
			doc, err := fetcher.Get(ctx, url, "application/ld+json, application/json;q=0.9")
			return doc.Body, err
		})
	}
	return g
}

// parseOnline fetches the JSON-LD contexts that are not built in.
func (g *graphs) parseOnline(ctx context.Context, body []byte, format rdf.Format, base string) (*rdf.Graph, error) {
	var unasked error
	reader := g.offline
	reader.Contexts = func(ctx context.Context, url string) ([]byte, error) {
		text, err := g.contexts(ctx, url)
		if errors.Is(err, fetch.ErrBusy) {
			unasked = err
		}
		return text, err
	}
	graph, err := reader.Parse(ctx, body, format, base)
	if err != nil && unasked != nil {
		return nil, problem.New(http.StatusServiceUnavailable, "A JSON-LD context cannot be had now: %v.", unasked)
	}
	return graph, err
}

// admit waits for room to work on that many bytes of RDF. Calls must not nest.
func (x *request) admit(size int64) (leave func(), err error) {
	if size <= bodies.InlineLimit {
		return func() {}, nil
	}
	g, outer := x.host.graphs, x.ctx
	size = min(densest*size, g.offline.MaxBytes)
	ctx, cancel := context.WithTimeoutCause(outer, roomPatience, errNoRoom)
	defer cancel()
	if g.room.Acquire(ctx, size) != nil {
		return nil, context.Cause(ctx)
	}
	x.ctx = fetch.WithPatience(outer, hostPatience)
	return func() {
		x.ctx = outer
		g.room.Release(size)
	}, nil
}

func (g *graphs) tooLarge(what string) *problem.Error {
	return problem.New(http.StatusRequestEntityTooLarge,
		"%s is over %d bytes (--max-rdf). Larger RDF can be stored and read as it is, but not converted or patched.", what, g.offline.MaxBytes)
}

// refuseRDF explains an error of package rdf, and passes any other on.
func refuseRDF(what string, err error) error {
	cause := strings.TrimSuffix(err.Error(), ".")
	switch {
	case errors.Is(err, rdf.ErrTooDeep):
		return problem.New(http.StatusRequestEntityTooLarge, "%s is beyond a limit (--max-rdf-depth): %s.", what, cause)
	case errors.Is(err, rdf.ErrFixedLimit):
		return problem.New(http.StatusRequestEntityTooLarge, "%s is beyond a fixed limit: %s.", what, cause)
	case errors.Is(err, rdf.ErrTooLarge):
		return problem.New(http.StatusRequestEntityTooLarge, "%s is beyond a limit (--max-rdf): %s.", what, cause)
	case errors.Is(err, rdf.ErrSyntax):
		return problem.New(http.StatusBadRequest, "%s cannot be read: %s.", what, cause)
	case errors.Is(err, rdf.ErrInvalidPatch):
		return problem.New(http.StatusUnprocessableEntity, "%s was refused: %s.", what, cause)
	case errors.Is(err, rdf.ErrConflict):
		return problem.New(http.StatusConflict, "%s was refused: %s. Nothing has changed.", what, cause)
	}
	return err
}
