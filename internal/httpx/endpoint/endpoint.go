// Package endpoint sends a route's requests to a function for each method, and
// turns the errors that those return into problem documents.
package endpoint

import (
	"maps"
	"net/http"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// Func answers a request, or returns an error before it has written anything.
type Func func(http.ResponseWriter, *http.Request) error

// Page is a route that other origins cannot read, by method. GET covers HEAD.
type Page map[string]Func

func (p Page) ServeHTTP(w http.ResponseWriter, r *http.Request) {
	answer := p[r.Method]
	if r.Method == http.MethodHead {
		answer = p[http.MethodGet]
	}
	var err error
	if answer == nil {
		err = problem.New(http.StatusMethodNotAllowed, "This route takes only %s.", p.allowed()).With("Allow", p.allowed())
	} else {
		err = answer(w, r)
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
	AllowOrigin(w, r)
	if r.Method != http.MethodOptions {
		Page(a).ServeHTTP(w, r)
		return
	}
	w.Header().Set("Allow", Page(a).allowed())
	w.Header().Set("Access-Control-Allow-Methods", Page(a).allowed())
	w.Header().Set("Access-Control-Allow-Headers", r.Header.Get("Access-Control-Request-Headers"))
	w.Header().Set("Access-Control-Max-Age", "7200")
	w.WriteHeader(http.StatusNoContent)
}

// AllowOrigin lets the script that made r read the response. Some Solid
// libraries always ask with credentials, for which "*" is not enough.
func AllowOrigin(w http.ResponseWriter, r *http.Request) {
	header := w.Header()
	header.Add("Vary", "Origin")
	header.Set("Access-Control-Allow-Origin", "*")
	header.Set("Access-Control-Expose-Headers", "ETag, Location, Retry-After, WWW-Authenticate")
	if origin := r.Header.Get("Origin"); origin != "" {
		header.Set("Access-Control-Allow-Origin", origin)
		header.Set("Access-Control-Allow-Credentials", "true")
	}
}
