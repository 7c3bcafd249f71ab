package pod

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
)

var (
	errNoRoute  = problem.New(http.StatusNotFound, "Nothing is served at this URL. Check its spelling; a pod's name is in lower case.")
	errNoPod    = problem.New(http.StatusNotFound, "There is no such pod. Check the name, or sign up to make it.")
	errNotFound = problem.New(http.StatusNotFound, "There is no resource at this URL. A container's URL ends in a slash, and a document's does not.")
)

// request is one request for a place in a pod.
type request struct {
	asker
	ctx context.Context
	w   http.ResponseWriter
	r   *http.Request
	at  tree.Place
	// spelling is the path within the pod as the client wrote it.
	spelling string
}

// ServeHTTP answers for the pods, and for /.notifications/ and /.well-known/solid.
func (h *Host) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	// net/http reads some of an unwanted body before it sends the answer.
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(h.limits.Stall)) // Not every writer has one.
	}
	if allowCrossOrigin(w, r) {
		return
	}
	body := r.Body
	err := h.serve(w, r)
	// Only of its own reader can it tell that the body is large, or awaits a
	// 100 Continue, and so refuse at once.
	if r.Body = body; err == nil {
		return
	}
	if errors.Is(err, resource.ErrNoPod) {
		err = errNoPod
	}
	// Any other it waits for, which must leave time to send the refusal.
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(h.limits.Stall / 10))
	}
	h.refuse(w, r, err)
}

func (h *Host) serve(w http.ResponseWriter, r *http.Request) error {
	path, _, _ := strings.Cut(target(r), "?")
	pod, rest, ok := h.urls.route(r.Host, path)
	switch {
	case !ok && strings.HasPrefix(path, notify.Prefix):
		return h.serveNotifications(w, r, path)
	case !ok && path == descriptionPath.String():
		return h.serveDescription(w, r, h.urls.prefix, h.urls.layout == SingleUser)
	case !ok:
		return errNoRoute
	case rest == "":
		return h.redirectToRoot(w, r, pod)
	}
	parsed, err := h.urls.parse(rest)
	if errors.Is(err, errPathTooLong) {
		return h.refuseLongPath()
	}
	if err != nil {
		return problem.New(http.StatusBadRequest, "The URL names no resource: %s.", err)
	}
	x := &request{asker: asker{host: h}, ctx: r.Context(), w: w, r: r, at: tree.Place{Pod: pod, Path: parsed}, spelling: rest}
	return x.serve()
}

func (h *Host) refuseLongPath() error {
	return problem.New(http.StatusRequestURITooLong, "The path is over %d bytes (--max-path). Use shorter names.", h.limits.Path)
}

// target is the path and query as they were sent. net/url would re-encode some.
func target(r *http.Request) string {
	if strings.HasPrefix(r.RequestURI, "/") {
		return r.RequestURI
	}
	return r.URL.RequestURI()
}

func (h *Host) redirectToRoot(w http.ResponseWriter, r *http.Request, pod string) error {
	if _, err := h.store.Pod(r.Context(), pod); err != nil {
		return err
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return problem.New(http.StatusConflict, "This pod's URL ends in a slash: %s", h.URL(Name(pod)))
	}
	http.Redirect(w, r, h.URL(Name(pod)), http.StatusMovedPermanently)
	return nil
}

func (x *request) serve() (err error) {
	h := x.host
	if isWellKnown(x.at.Path) {
		return x.serveWellKnown()
	}
	if x.r.Method == http.MethodOptions {
		return x.options()
	}
	if x.asker, err = h.authenticate(x.r); err != nil {
		return err
	}
	switch x.r.Method {
	case http.MethodGet, http.MethodHead:
		return tree.Retry(x.ctx, x.get)
	case http.MethodPut:
		return x.put()
	case http.MethodPost:
		return x.post()
	case http.MethodPatch:
		return x.patch()
	case http.MethodDelete:
		return x.delete()
	}
	return x.notAllowed("Solid has no such method.")
}

func (h *Host) authenticate(r *http.Request) (a asker, err error) {
	a = asker{host: h, origin: first(r.Header, "Origin")}
	public := h.urls.prefix
	if pod, ok := h.urls.subdomain(r.Host); ok {
		public = h.urls.root(pod)
	}
	a.url = public + target(r)
	a.agent, err = h.auth.Authenticate(r, a.url)
	return a, err
}

func (x *request) notAllowed(reason string) error {
	return problem.New(http.StatusMethodNotAllowed, "%s", reason).With("Allow", methodsOf(x.at.Path, true))
}

// base is what relative IRIs resolve against. It is spelled as the client did,
// whose own parser does the same, except where the server acts on the result.
func (x *request) base() string {
	root := x.host.urls.root(x.at.Pod)
	if spelled := root + x.spelling; !isAccessDocument(x.at.Path) && iri.Valid(spelled) && !strings.Contains(spelled, "#") {
		return spelled
	}
	return root + x.at.Path.String()
}

func isAccessDocument(path resource.Path) bool { return path.IsACL() || path == profilePath }

// first is Header.Get for a name in canonical form.
func first(h http.Header, name string) string {
	if values := h[name]; len(values) > 0 {
		return values[0]
	}
	return ""
}
