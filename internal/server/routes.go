package server

import (
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/api/blossom"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/webid"
)

func (s *Server) handler() http.Handler {
	own := s.ownRoutes()
	return s.limitRequests(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		s.route(own, r).ServeHTTP(w, r)
	}))
}

// ownRoutes are all routes but the relay's and the pods'.
func (s *Server) ownRoutes() *http.ServeMux {
	site := web.Site{URL: s.cfg.URL}
	home := site.Route(endpoint.Page{http.MethodGet: s.home})

	mux := http.NewServeMux()
	if !s.cfg.SingleUser {
		mux.Handle("/{$}", home)
	}
	mux.Handle("/relay", home)
	mux.Handle(web.AssetPath, endpoint.Page{http.MethodGet: web.Asset})
	mux.Handle("/healthz", endpoint.API{http.MethodGet: s.alive})
	mux.Handle("/readyz", endpoint.API{http.MethodGet: s.ready})
	mux.Handle(didresolver.Path+"{key...}", s.parts.resolver)
	mux.Handle("/.links/{key...}", endpoint.API{http.MethodGet: s.links})
	for _, frontEnd := range s.parts.mounted {
		frontEnd.Mount(mux)
	}
	return mux
}

// route picks the handler for a request. Requests for pods bypass the mux, because it
// would clean up and redirect paths that a pod must refuse.
func (s *Server) route(own *http.ServeMux, r *http.Request) http.Handler {
	path := r.URL.Path
	switch {
	case s.parts.solid.OwnsHost(r.Host):
		return s.parts.solid
	case (path == "/" || path == "/relay") && s.parts.relay.Handles(r):
		return s.parts.relay
	case blossom.Handles(path):
		return s.parts.blossom
	case strings.HasPrefix(path, "/.") || strings.HasPrefix(path, "/idp/") || strings.LastIndexByte(path, '/') == 0:
		if _, pattern := own.Handler(r); pattern != "" {
			return own
		}
	}
	return s.parts.solid
}

func (s *Server) home(w http.ResponseWriter, r *http.Request) error {
	home := web.Home{Name: s.cfg.RelayName, Description: s.cfg.RelayDescription, Signup: string(s.cfg.Signup), Quota: int64(s.cfg.Quota)}
	session, err := s.parts.signIn.Session(r)
	if err != nil {
		return err
	}
	if session != nil {
		home.Account = session.Account.String()
	}
	return web.Site{URL: s.cfg.URL}.ShowHome(w, home)
}

func (s *Server) alive(w http.ResponseWriter, _ *http.Request) error {
	jsonbody.Write(w, http.StatusOK, map[string]string{"status": "ok"})
	return nil
}

func (s *Server) ready(w http.ResponseWriter, r *http.Request) error {
	if s.stopping.Load() {
		return problem.New(http.StatusServiceUnavailable, "shutting-down", "The server is shutting down. Try again shortly.")
	}
	if err := s.db.Ping(r.Context()); err != nil {
		s.log.ErrorContext(r.Context(), "the database does not answer", "error", err)
		return problem.New(http.StatusServiceUnavailable, "storage-unavailable", "The database does not answer; the log has the cause.")
	}
	// A 503 would take every node, and so the relay too, out of a load balancer.
	if err := s.parts.blobs.Ping(r.Context()); err != nil {
		s.log.ErrorContext(r.Context(), "the store of large files does not answer", "error", err)
		jsonbody.Write(w, http.StatusOK, map[string]string{"status": "degraded", "detail": "The store of large files does not answer; the log has the cause."})
		return nil
	}
	return s.alive(w, r)
}

func (s *Server) links(w http.ResponseWriter, r *http.Request) error {
	key, err := didresolver.ParseKey(r.PathValue("key"))
	if err != nil {
		return problem.New(http.StatusBadRequest, "bad-key", "Ask for /.links/<public key>: %v.", err)
	}
	var also webid.ID
	if given := r.URL.Query().Get("webid"); given != "" {
		if also, err = webid.ParseID(given); err != nil {
			return problem.New(http.StatusBadRequest, "bad-webid", "The webid parameter: %v.", err)
		}
	}
	report, err := s.parts.auth.Explain(r.Context(), key, also)
	if err != nil {
		return err
	}
	jsonbody.Write(w, http.StatusOK, report)
	return nil
}
