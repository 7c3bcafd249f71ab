// Package endpoint sends a route's requests to a function for each method, and
// turns the errors that those return into problem documents.
package endpoint

import (
	"maps"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/cors"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// Func answers a request, or returns an error before it has written anything.
type Func func(http.ResponseWriter, *http.Request) error

// Page maps methods to the handlers of a route that other origins cannot read. The GET handler
// also answers HEAD.
type Page map[string]Func

func (p Page) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	handler := p[r.Method]
	if r.Method == http.MethodHead {
		handler = p[http.MethodGet]
	}
	var err error
	if handler == nil {
		err = problem.New(http.StatusMethodNotAllowed, "method-not-allowed", "This route takes only %s.", p.allowed()).With("Allow", p.allowed())
	} else {
		err = handler(w, r)
	}
	if err != nil {
		problem.Write(w, r, err)
	}
}

func (p Page) allowed() string {
	methods := slices.Sorted(maps.Keys(p))
	if p[http.MethodGet] != nil {
		methods = append(methods, http.MethodHead)
	}
	return strings.Join(methods, ", ")
}

// API is a route that scripts on any origin may call, so it must not use cookies.
type API Page

func (a API) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	if r.Method != http.MethodOptions {
		AllowOrigin(w, r)
		Page(a).ServeHTTP(w, r)
		return
	}
	policy := anyOrigin
	policy.Methods = Page(a).allowed()
	policy.Preflight(w.Header(), r)
	w.Header().Set("Allow", policy.Methods)
	w.WriteHeader(http.StatusNoContent)
}

// anyOrigin is the CORS policy of every API route.
var anyOrigin = cors.Policy{Credentials: true, Expose: "ETag, Location, Retry-After, WWW-Authenticate", MaxAge: 2 * time.Hour}

// AllowOrigin lets the script that made r read the response, whatever its origin.
func AllowOrigin(w http.ResponseWriter, r *http.Request) { anyOrigin.Allow(w.Header(), r) }
