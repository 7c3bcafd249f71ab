package podfs

import (
	"context"
	"errors"
	"strings"
	"time"

	"golang.org/x/sync/semaphore"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

const (
	// maxBudgetWait is how long a large document queues for the memory budget.
	maxBudgetWait = time.Minute
	// maxFetchWait is how long an operation that holds some of the budget may wait
	// for other hosts, since others are queueing behind it.
	maxFetchWait = 2 * time.Second
	// budgetFactor is how many times its size a text counts. A text of an eighth
	// of the limit can already hold as many triples or JSON values as are allowed.
	budgetFactor = 8
)

var errRDFBusy = fault.New(fault.Unavailable, "rdf-busy", "Too many large RDF documents are being worked on. Try again later.").WithSetting("--max-rdf")

// rdfReader parses RDF within the limits.
type rdfReader struct {
	// offline knows only the built-in JSON-LD contexts.
	offline  rdf.Reader
	contexts rdf.ContextLoader
	// budget bounds the large documents that are in memory at once, because a graph
	// takes many times the size of its text.
	budget *semaphore.Weighted
}

func newRDFReader(limits Limits, fetcher *fetch.Client, cacheFor time.Duration) *rdfReader {
	contexts := fetch.NewCache[[]byte](remoteDocuments, cacheFor)
	return &rdfReader{
		offline: rdf.Reader{MaxBytes: limits.RDF, MaxDepth: limits.RDFDepth},
		budget:  semaphore.NewWeighted(limits.RDF + limits.RDF/2),
		contexts: func(ctx context.Context, url string) ([]byte, error) {
			return contexts.Get(ctx, url, func(ctx context.Context) ([]byte, error) {
				doc, err := fetcher.Get(ctx, url, "application/ld+json, application/json;q=0.9")
				return doc.Body, err
			})
		},
	}
}

// parseOnline fetches the JSON-LD contexts that are not built in.
func (r *rdfReader) parseOnline(ctx context.Context, body []byte, format rdf.Format, base string) (*rdf.Graph, error) {
	var busy error
	reader := r.offline
	reader.Contexts = func(ctx context.Context, url string) ([]byte, error) {
		text, err := r.contexts(ctx, url)
		if errors.Is(err, fetch.ErrBusy) {
			busy = err
		}
		return text, err
	}
	graph, err := reader.Parse(ctx, body, format, base)
	if err != nil && busy != nil {
		return nil, fault.New(fault.Unavailable, "fetch-busy", "A JSON-LD context cannot be had now: %v. Try again shortly.", busy)
	}
	return graph, err
}

// reserve waits until the budget has room for that many bytes of RDF. Until release
// is called, the work must use the returned context and must not reserve again.
func (r *rdfReader) reserve(ctx context.Context, size int64) (_ context.Context, release func(), err error) {
	if size <= InlineLimit {
		return ctx, func() {}, nil
	}
	size = min(budgetFactor*size, r.offline.MaxBytes)
	queueing, cancel := context.WithTimeoutCause(ctx, maxBudgetWait, errRDFBusy)
	defer cancel()
	if r.budget.Acquire(queueing, size) != nil {
		return nil, nil, context.Cause(queueing)
	}
	return fetch.WithWaitBudget(ctx, maxFetchWait), func() { r.budget.Release(size) }, nil
}

// reserveForWrite is reserve for a write of that size that also reads what is at v.
func (p *Pods) reserveForWrite(ctx context.Context, v *tree.View, size int64) (_ context.Context, release func(), err error) {
	switch {
	case v.Resource == nil:
	case !v.Path.IsContainer():
		size += v.Resource.Size
	default:
		members, err := p.store.Members(ctx, v.State.ID, v.Path, "", listingPage)
		if err != nil {
			return nil, nil, err
		}
		if len(members) == listingPage {
			size += p.limits.RDF
		}
	}
	return p.rdf.reserve(ctx, size)
}

func (r *rdfReader) tooLarge(what string) error {
	return fault.New(fault.TooLarge, "rdf-too-large", "%s is over %s. Larger RDF can be stored and read as it is, but not converted or patched.",
		what, bytesize.Readable(r.offline.MaxBytes)).WithSetting("--max-rdf")
}

// refuseRDF explains an error of package rdf, and passes any other on.
func refuseRDF(what string, err error) error {
	cause := strings.TrimSuffix(err.Error(), ".")
	switch {
	case errors.Is(err, rdf.ErrTooDeep):
		return fault.New(fault.TooLarge, "rdf-too-deep", "%s is beyond a limit: %s.", what, cause).WithSetting("--max-rdf-depth")
	case errors.Is(err, rdf.ErrFixedLimit):
		return fault.New(fault.TooLarge, "rdf-too-complex", "%s is beyond a fixed limit: %s.", what, cause)
	case errors.Is(err, rdf.ErrTooLarge):
		return fault.New(fault.TooLarge, "rdf-too-large", "%s is beyond a limit: %s.", what, cause).WithSetting("--max-rdf")
	case errors.Is(err, rdf.ErrSyntax):
		return fault.New(fault.Invalid, "bad-rdf", "%s cannot be read: %s.", what, cause)
	case errors.Is(err, rdf.ErrInvalidPatch):
		return fault.New(fault.Unprocessable, "bad-patch", "%s was refused: %s.", what, cause)
	case errors.Is(err, rdf.ErrConflict):
		return fault.New(fault.Conflict, "patch-conflict", "%s was refused: %s. Nothing has changed.", what, cause)
	}
	return err
}
