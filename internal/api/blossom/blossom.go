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
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/pod"
)

const (
	uploadPath = "/upload"
	listPath   = "/list/"
)

// Index finds the files in media/ containers that are named like a hash.
type Index interface {
	// Holders returns each pod with a file of that name, by the age of the file.
	Holders(ctx context.Context, hash resource.Hash) ([]pod.Name, error)
	// Newest returns a pod's files from before a position and not before a time.
	Newest(ctx context.Context, name pod.Name, since int64, before Position, limit int) ([]resource.Hash, error)
}

// Handler serves the paths that Handles accepts.
type Handler struct {
	URL      origin.Origin
	Index    Index
	Pods     *pod.Host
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
	// net/http reads some of an unwanted body before it sends the answer.
	if r.ContentLength != 0 {
		_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(h.Stall)) // Not every writer has one.
	}
	header := w.Header()
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "*")
	if r.Method == http.MethodOptions {
		header.Set("Access-Control-Allow-Headers", "Authorization, *")
		header.Set("Access-Control-Allow-Methods", "GET, HEAD, PUT, DELETE")
		header.Set("Access-Control-Max-Age", "86400")
		w.WriteHeader(http.StatusNoContent)
		return
	}
	if err := h.route(r)(w, r); err != nil {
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
		return problem.New(http.StatusMethodNotAllowed, "This Blossom route takes only %s.", methods).With("Allow", methods)
	}
}

// refuse repeats the cause in X-Reason, which clients show and a HEAD can carry.
func refuse(w http.ResponseWriter, r *http.Request, err error) {
	if refusal, ok := problem.From(err); ok {
		// Blossom has no 507, and its clients hide the reason of any 5xx.
		if refusal.Status == http.StatusInsufficientStorage {
			refusal = problem.New(http.StatusRequestEntityTooLarge, "%s", refusal.Detail)
		}
		err = refusal.With("X-Reason", strings.Map(printable, refusal.Detail))
	}
	problem.Write(w, r, err)
}

func printable(c rune) rune {
	if c < ' ' || c > '~' {
		return '?'
	}
	return c
}

func unauthorized(format string, args ...any) error {
	return problem.New(http.StatusUnauthorized, format, args...).With("WWW-Authenticate", "Nostr")
}

// authorize returns a nil token and the zero Agent for a request without one.
func (h *Handler) authorize(r *http.Request, action verb) (*token, bridge.Agent, error) {
	header := strings.TrimSpace(r.Header.Get("Authorization"))
	if header == "" {
		return nil, bridge.Agent{}, nil
	}
	t, err := parseToken(header, action, h.URL, h.Now())
	if err != nil {
		return nil, bridge.Agent{}, unauthorized("The Blossom token was refused: %v.", err)
	}
	agent, err := h.Auth.Signer(r.Context(), t.key)
	return t, agent, err
}

// member is a request to change the pod that its key's holder has chosen.
type member struct {
	*token
	pod.Media
	name pod.Name
}

func (h *Handler) authorizeMember(w http.ResponseWriter, r *http.Request, action verb) (*member, error) {
	t, agent, err := h.authorize(r, action)
	if err != nil {
		return nil, err
	}
	if t == nil {
		return nil, unauthorized("Sign a Blossom token (kind %d) to %s.", tokenKind, action)
	}
	session, err := h.Accounts.UseKey(r.Context(), t.key)
	if err == nil && session.Account == "" {
		err = problem.New(http.StatusForbidden, "Files are kept in pods, and %s has none here. Sign up at %s first.", t.key.Npub(), h.URL)
	}
	return &member{t, h.Pods.Media(w, r, agent), session.Account}, err
}

// errNoBlob is the same for a private file as for a missing one.
var errNoBlob = problem.New(http.StatusNotFound, "No file with this hash is here for you to read.")

func (h *Handler) get(w http.ResponseWriter, r *http.Request) error {
	hash, _ := hashAt(r.URL.Path)
	t, agent, err := h.authorize(r, verbGet)
	if err == nil && t != nil {
		err = t.cover(hash)
	}
	if err != nil {
		return err
	}
	var missing error = errNoBlob
	// With such a token, any server that its key has used could read every file.
	if t != nil && len(t.hashes) == 0 && !t.namesServer {
		agent, missing = bridge.Agent{}, unauthorized(`No public file has this hash. To open a private one, the token needs an "x" or a "server" tag.`)
	}
	// The oldest copy comes first, so that nobody can change the type of another's.
	holders, err := h.Index.Holders(r.Context(), hash)
	if err != nil {
		return err
	}
	media := h.Pods.Media(w, r, agent)
	for _, name := range holders {
		if found, err := media.Serve(name, hash); found || err != nil {
			return err
		}
	}
	return missing
}

func (h *Handler) delete(w http.ResponseWriter, r *http.Request) error {
	hash, _ := hashAt(r.URL.Path)
	m, err := h.authorizeMember(w, r, verbDelete)
	if err != nil {
		return err
	}
	if err := m.cover(hash); err != nil {
		return err
	}
	found, err := m.Delete(m.name, hash)
	if err != nil {
		return err
	}
	if !found {
		return problem.New(http.StatusNotFound, "Your pod has no file with this hash.")
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}
