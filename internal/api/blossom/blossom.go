// Package blossom serves the pods' media/ containers by the Blossom protocol
// (BUD-01, 02, 06, 11 and 12). It stores nothing of its own: a blob is a file in
// a pod, and that pod's rules and quota decide.
package blossom

import (
	"context"
	"net/http"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/cors"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

const (
	uploadPath = "/upload"
	listPath   = "/list/"
)

var corsPolicy = cors.Policy{Expose: "*", Methods: "GET, HEAD, PUT, DELETE", Headers: "Authorization, *", MaxAge: 24 * time.Hour}

// Index finds the files in media/ containers that are named like a hash.
type Index interface {
	// Holders returns each pod with a file of that name, the oldest file first.
	Holders(ctx context.Context, hash resource.Hash) ([]podfs.Name, error)
	// Newest returns a pod's files that come before a position and are not older than since.
	Newest(ctx context.Context, name podfs.Name, since int64, before Position, limit int) ([]resource.Hash, error)
}

// Handler serves the paths that Handles accepts.
type Handler struct {
	URL      origin.Origin
	Index    Index
	Core     *podfs.Core
	Auth     *bridge.Authenticator
	Accounts *account.Service
	// MaxList bounds one page of a list, and Stall a pause in a request's body.
	MaxList int
	Stall   time.Duration
	Now     func() time.Time
}

// Handles reports whether a path on the server's own origin is Blossom's.
func Handles(path string) bool {
	_, isBlob := hashAt(path)
	return isBlob || path == uploadPath || strings.HasPrefix(path, listPath)
}

// hashAt reads /<sha256>, with any extension.
func hashAt(path string) (resource.Hash, bool) {
	stem, extension, _ := strings.Cut(strings.TrimPrefix(path, "/"), ".")
	hash, ok := parseHash(stem)
	return hash, ok && stem == strings.ToLower(stem) && !strings.Contains(extension, "/")
}

func (h *Handler) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	transfer.LimitUnreadBody(w, r, h.Stall)
	if r.Method == http.MethodOptions {
		corsPolicy.Preflight(w.Header(), r)
		w.WriteHeader(http.StatusNoContent)
		return
	}
	corsPolicy.Allow(w.Header(), r)
	if err := h.route(r)(w, r); err != nil {
		transfer.BeforeRefusal(w, r, h.Stall)
		refuse(w, r, err)
	}
}

func (h *Handler) route(r *http.Request) endpoint.Func {
	reads := r.Method == http.MethodGet || r.Method == http.MethodHead
	switch path := r.URL.Path; {
	case path == uploadPath && r.Method == http.MethodPut:
		return h.upload
	case path == uploadPath && r.Method == http.MethodHead:
		return h.checkUpload
	case path == uploadPath:
		return only("HEAD, PUT")
	case strings.HasPrefix(path, listPath) && reads:
		return h.list
	case strings.HasPrefix(path, listPath):
		return only("GET, HEAD")
	case reads:
		return h.get
	case r.Method == http.MethodDelete:
		return h.delete
	}
	return only("GET, HEAD, DELETE")
}

func only(methods string) endpoint.Func {
	return func(http.ResponseWriter, *http.Request) error {
		return problem.New(http.StatusMethodNotAllowed, "method-not-allowed", "This Blossom route takes only %s.", methods).With("Allow", methods)
	}
}

// refuse repeats the cause in X-Reason, which clients show. The answer to a HEAD has
// no other place for the setting, so X-Reason includes it.
func refuse(w http.ResponseWriter, r *http.Request, err error) {
	if refusal, ok := problem.From(err); ok {
		// Blossom has no 507, and its clients hide the reason of any 5xx.
		if refusal.Status == http.StatusInsufficientStorage {
			refusal = problem.New(http.StatusRequestEntityTooLarge, "blossom-no-room", "%s", refusal.Detail).WithSetting(refusal.Setting)
		}
		if refusal.Status == http.StatusUnauthorized {
			refusal = refusal.With("WWW-Authenticate", "Nostr")
		}
		err = refusal.With("X-Reason", strings.Map(printable, refusal.Error()))
	}
	problem.Write(w, r, err)
}

func printable(c rune) rune {
	if c < ' ' || c > '~' {
		return '?'
	}
	return c
}

func errTokenRequired(action verb) error {
	return problem.New(http.StatusUnauthorized, "sign-in-required", "Sign a Blossom token (kind %d) to %s.", tokenKind, action)
}

// authenticate returns a nil token and the zero Agent for a request without one.
func (h *Handler) authenticate(r *http.Request, action verb) (*token, bridge.Agent, error) {
	header := strings.TrimSpace(r.Header.Get("Authorization"))
	if header == "" {
		return nil, bridge.Agent{}, nil
	}
	t, err := parseToken(header, action, h.URL, h.Now())
	if err != nil {
		refusal := problem.New(http.StatusUnauthorized, "bad-blossom-token", "The Blossom token was refused: %v.", err)
		if cause, ok := fault.As(err); ok && cause.Kind == fault.Unauthenticated {
			refusal.Code = cause.Code
		}
		return nil, bridge.Agent{}, refusal
	}
	agent, err := h.Auth.Signer(r.Context(), t.key)
	return t, agent, err
}

// fs returns a pod as the agent of a request may use it.
func (h *Handler) fs(r *http.Request, name podfs.Name, agent bridge.Agent) *podfs.FS {
	return h.Core.As(name, agent).FromOrigin(r.Header.Get("Origin"))
}

// ownPod authenticates a request that changes something, and returns the pod that the
// key's holder has chosen. Under the returned context, a write commits only if that
// choice still stands.
func (h *Handler) ownPod(r *http.Request, action verb) (context.Context, *token, *podfs.FS, error) {
	t, agent, err := h.authenticate(r, action)
	if err != nil {
		return nil, nil, nil, err
	}
	if t == nil {
		return nil, nil, nil, errTokenRequired(action)
	}
	session, err := h.Accounts.UseKey(r.Context(), t.key)
	if err != nil {
		return nil, nil, nil, err
	}
	noPod := problem.New(http.StatusForbidden, "pod-required", "Files are kept in pods, and %s has none here. Sign up at %s first.", t.key.Npub(), h.URL)
	if session.Account == "" {
		return nil, nil, nil, noPod
	}
	return h.Accounts.WhileSignsIn(r.Context(), session, noPod), t, h.fs(r, session.Account, agent), nil
}
