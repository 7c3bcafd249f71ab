package pod

import (
	"errors"
	"io"
	"mime"
	"net/http"
	"os"
	"strings"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
)

// maxMediaType fits within what each resource is charged besides its body.
const maxMediaType = tree.Overhead

// mediaType is the request's Content-Type. It is empty only if there is no body.
func (x *request) mediaType() (string, error) {
	// Ignoring either would store something other than what was meant.
	if x.r.Header["Content-Range"] != nil {
		return "", problem.New(http.StatusBadRequest, "A part cannot be written by Content-Range. Send the whole body.")
	}
	if coding := first(x.r.Header, "Content-Encoding"); coding != "" && !strings.EqualFold(coding, "identity") {
		return "", problem.New(http.StatusUnsupportedMediaType, "Send the body without a Content-Encoding.").With("Accept-Encoding", "identity")
	}
	sent := first(x.r.Header, "Content-Type")
	if sent == "" && x.r.ContentLength == 0 {
		return "", nil
	}
	if sent == "" {
		return "", problem.New(http.StatusBadRequest, "The request has a body but no Content-Type. Add one, such as text/turtle or application/octet-stream.")
	}
	essence, _, err := mime.ParseMediaType(sent)
	// Senders forget to quote a profile's URL. After a comma, though, a browser
	// would find another type than the server did.
	if errors.Is(err, mime.ErrInvalidMediaParameter) && !strings.Contains(sent, ",") {
		err = nil
	}
	if err != nil || len(sent) > maxMediaType || !strings.Contains(essence, "/") || strings.Contains(essence, "*") {
		return "", problem.New(http.StatusBadRequest, "%.100q is not a media type of at most %d bytes, such as text/turtle.", sent, maxMediaType)
	}
	return sent, nil
}

// limit is the most that a body may hold, and why.
type limit struct {
	bytes   int64
	refusal func() error
}

func (l limit) or(other limit) limit {
	if other.bytes < l.bytes {
		return other
	}
	return l
}

// sizeLimit is the lowest of the limits that apply to a body for at.
func (h *Host) sizeLimit(at tree.Place) limit {
	l := limit{h.limits.Upload, func() error {
		return problem.New(http.StatusRequestEntityTooLarge, "The body is over %d bytes (--max-upload).", h.limits.Upload)
	}}
	switch {
	case isAccessDocument(at.Path):
		return l.or(limit{h.limits.AccessDocument, func() error {
			return problem.New(http.StatusRequestEntityTooLarge,
				"An ACL or a profile can have at most %d bytes (--max-access-document). Move the rest to a document that it links to.", h.limits.AccessDocument)
		}})
	case mustBeRDF(at.Path):
		return l.or(h.rdfLimit("The body"))
	}
	return l
}

func (h *Host) rdfLimit(what string) limit {
	return limit{h.limits.RDF, func() error { return h.graphs.tooLarge(what) }}
}

// receive reads the body to its end, which is where a wrong payload hash shows.
// It holds no lock and no transaction.
func (x *request) receive(l limit, as tree.Allowance) (*bodies.Upload, error) {
	if x.r.ContentLength > l.bytes {
		return nil, l.refusal()
	}
	body := &arrival{request: x, limit: l, pool: pool{x.at.Pod, as == tree.Guest}}
	// The server's gate renews it while the body keeps its pace.
	control := http.NewResponseController(x.w)
	_ = control.SetReadDeadline(time.Now().Add(x.host.limits.Stall)) // Not every writer has one.
	defer func() { x.host.uploads.add(body.pool, -body.counted) }()
	upload, err := x.host.bodies.Receive(x.ctx, body, x.r.ContentLength)
	if err == nil {
		// Left in place, it would end the request's context while that still works.
		_ = control.SetReadDeadline(time.Time{})
	}
	return upload, err
}

// arrival is a request's body, within the limits.
type arrival struct {
	*request
	limit             limit
	pool              pool
	received, counted int64
}

func (a *arrival) Read(p []byte) (int, error) {
	limits := &a.host.limits
	n, err := a.r.Body.Read(p)
	if a.received += int64(n); a.received > a.limit.bytes {
		return 0, a.limit.refusal()
	}
	if a.received > bodies.InlineLimit {
		if err := a.count(); err != nil {
			return 0, err
		}
	}
	if _, refused := problem.From(err); err == nil || refused || errors.Is(err, io.EOF) {
		return n, err
	}
	if errors.Is(err, os.ErrDeadlineExceeded) {
		return 0, problem.New(http.StatusRequestTimeout, "The body came slower than 128 KiB in %s (--transfer-stall), and nothing has changed.", limits.Stall)
	}
	return 0, problem.New(http.StatusBadRequest, "The body was cut off, and nothing has changed. Send it again.")
}

func (a *arrival) count() error {
	quota, flag := a.host.limits.Quota, "--quota"
	if a.pool.guests {
		quota, flag = a.host.limits.InboxQuota, "--inbox-quota"
	}
	underWay := a.host.uploads.add(a.pool, a.received-a.counted)
	a.counted = a.received
	if share := underWay / uploadsPerQuota; underWay > a.received && share > quota && (a.pool.guests || a.exceedsOwnQuota(share)) {
		return problem.New(http.StatusInsufficientStorage, "The uploads under way to this pod are far more than it can hold (%s). Send fewer at a time.", flag)
	}
	return nil
}

// A pool is uploads that are counted together. Guests cannot crowd the others out.
type pool struct {
	pod    string
	guests bool
}

// uploadsPerQuota bounds the disk that a pod's unfinished uploads take. It is
// loose, because those that replace a file will not all count.
const uploadsPerQuota = 4

// uploads counts the bytes of unfinished uploads.
type uploads struct {
	mu    sync.Mutex
	bytes map[pool]int64
}

func (u *uploads) add(p pool, bytes int64) (total int64) {
	if bytes == 0 {
		return 0
	}
	u.mu.Lock()
	defer u.mu.Unlock()
	if u.bytes == nil {
		u.bytes = map[pool]int64{}
	}
	if u.bytes[p] += bytes; u.bytes[p] == 0 {
		delete(u.bytes, p)
	}
	return u.bytes[p]
}
