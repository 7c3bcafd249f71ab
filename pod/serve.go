package pod

import (
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
)

var errNoRoute = problem.New(http.StatusNotFound, "no-such-route", "Nothing is served at this URL. Check its spelling; a pod's name is in lower case.")

// request is one request for a place in a pod.
type request struct {
	host *Host
	w    http.ResponseWriter
	r    *http.Request
	at   podfs.Place
	// spelling is the path within the pod as the client wrote it.
	spelling string
	fs       *podfs.FS
}

// ServeHTTP answers for the pods, and for /.notifications/ and /.well-known/solid.
func (h *Host) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	transfer.LimitUnreadBody(w, r, h.stall)
	if allowCrossOrigin(w, r) {
		return
	}
	body := r.Body
	err := h.route(w, r)
	// Authentication may have wrapped the body. net/http sends a refusal at once,
	// without waiting for a large body or one that expects 100 Continue, only if it
	// finds its own reader here.
	if r.Body = body; err == nil {
		return
	}
	transfer.BeforeRefusal(w, r, h.stall)
	h.writeError(w, r, err)
}

func (h *Host) route(w http.ResponseWriter, r *http.Request) error {
	path, _, _ := strings.Cut(requestTarget(r), "?")
	name, rest, ok := h.core.Route(r.Host, path)
	switch {
	case !ok && strings.HasPrefix(path, notify.Prefix):
		return h.serveNotifications(w, r, path)
	case !ok && path == descriptionPath.String():
		return h.serveDescription(w, r, h.origin, h.core.Layout() == podfs.SingleUser)
	case !ok:
		return errNoRoute
	case rest == "":
		return h.redirectToRoot(w, r, name)
	}
	parsed, err := h.core.ParsePath(rest)
	if err != nil {
		return err
	}
	x := &request{host: h, w: w, r: r, at: podfs.Place{Pod: name, Path: parsed}, spelling: rest}
	return x.serve()
}

// requestTarget is the path and query as they were sent. net/url would re-encode some.
func requestTarget(r *http.Request) string {
	if strings.HasPrefix(r.RequestURI, "/") {
		return r.RequestURI
	}
	return r.URL.RequestURI()
}

// publicURL is the URL that the client asked for, which credentials are bound to.
func (h *Host) publicURL(r *http.Request) string {
	if name, ok := h.core.Subdomain(r.Host); ok {
		return h.core.Root(name) + requestTarget(r)
	}
	return h.origin + requestTarget(r)
}

func isRead(r *http.Request) bool { return r.Method == http.MethodGet || r.Method == http.MethodHead }

func (h *Host) redirectToRoot(w http.ResponseWriter, r *http.Request, name podfs.Name) error {
	if err := h.core.CheckExists(r.Context(), name); err != nil {
		return err
	}
	if !isRead(r) {
		return problem.New(http.StatusConflict, "slash-required", "This pod's URL ends in a slash: %s", h.core.URL(name))
	}
	http.Redirect(w, r, h.core.URL(name), http.StatusMovedPermanently)
	return nil
}

func (x *request) serve() error {
	if podfs.IsWellKnown(x.at.Path) {
		return x.serveWellKnown()
	}
	if x.r.Method == http.MethodOptions {
		return x.options()
	}
	agent, err := x.host.authenticate(x.r)
	if err != nil {
		return err
	}
	x.fs = x.host.core.As(x.at.Pod, agent).FromOrigin(x.r.Header.Get("Origin"))
	switch x.r.Method {
	case http.MethodGet, http.MethodHead:
		return x.get()
	case http.MethodPut:
		return x.put()
	case http.MethodPost:
		return x.post()
	case http.MethodPatch:
		return x.patch()
	case http.MethodDelete:
		return x.delete()
	}
	return problem.New(http.StatusMethodNotAllowed, "method-not-allowed", "Solid has no such method. Use one that the Allow header lists.").With("Allow", allowedMethods(x.at.Path, true))
}

func (h *Host) authenticate(r *http.Request) (bridge.Agent, error) {
	return h.auth.Authenticate(r, h.publicURL(r))
}

// writeError answers with a problem document, or with a page for a browser.
func (h *Host) writeError(w http.ResponseWriter, r *http.Request, err error) {
	if fault.KindOf(err) == fault.Unauthenticated {
		h.auth.Challenge(w.Header(), h.publicURL(r))
	}
	if refusal, ok := problem.From(err); ok && h.wantsPage(r) {
		err = h.pages.Refusal(w, r, refusal)
	}
	if err != nil {
		problem.Write(w, r, err)
	}
}
