package didresolver

import (
	"bytes"
	"crypto/sha256"
	"encoding/json"
	"fmt"
	"net/http"
	"path"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// Path is where documents are served, each as <hex>.json.
const Path = "/.well-known/did/nostr/"

const (
	mediaTypeJSON   = "application/did+json"
	mediaTypeJSONLD = "application/did+ld+json"
)

// ServeHTTP answers requests below Path, from any origin.
func (r *Resolver) ServeHTTP(w http.ResponseWriter, request *http.Request) {
	endpoint.API{http.MethodGet: r.get}.ServeHTTP(w, request)
}

func (r *Resolver) get(w http.ResponseWriter, request *http.Request) error {
	name := strings.TrimPrefix(request.URL.Path, Path)
	mediaType := mediaTypeJSON
	if path.Ext(name) == ".jsonld" {
		mediaType = mediaTypeJSONLD
	}
	key, err := ParseKey(strings.TrimSuffix(strings.TrimSuffix(name, ".jsonld"), ".json"))
	if err != nil {
		return problem.New(http.StatusBadRequest, "bad-key", "Ask for %s<public key in hex>.json: %v.", Path, err)
	}
	resolvers := r.options.Resolvers
	if request.UserAgent() == fetch.UserAgent {
		resolvers = nil // Two servers that use each other as resolvers would deadlock.
	}
	doc, err := r.resolve(request.Context(), key, resolvers)
	if err != nil {
		return err
	}
	body, err := json.MarshalIndent(doc, "", "  ")
	if err != nil {
		return err
	}
	sum := sha256.Sum256(append([]byte(mediaType), body...))
	w.Header().Set("Content-Type", mediaType)
	w.Header().Set("X-Content-Type-Options", "nosniff")
	w.Header().Set("ETag", fmt.Sprintf(`"%x"`, sum[:16]))
	// A new event can withdraw a link at any time, so caches must always revalidate.
	w.Header().Set("Cache-Control", "no-cache")
	// A deletion or a back-dated event changes the document but not its date,
	// so only the ETag can say that a copy is current.
	request.Header.Del("If-Modified-Since")
	http.ServeContent(w, request, "", doc.Modified, bytes.NewReader(append(body, '\n')))
	return nil
}
