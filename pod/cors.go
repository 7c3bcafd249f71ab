package pod

import (
	"net/http"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/cors"
)

// corsPolicy opens every response to every origin. That is safe because no cookie
// authorizes anything here.
var corsPolicy = cors.Policy{
	Credentials: true,
	Expose: "Accept-Patch, Accept-Post, Accept-Put, Accept-Ranges, Allow, Content-Length, Content-Range, " +
		"ETag, Last-Modified, Link, Location, Retry-After, Updates-Via, Vary, WAC-Allow, WWW-Authenticate",
	MaxAge: 2 * time.Hour,
}

// vary is shared by all responses. It has no spare capacity, so appending copies it.
var vary = []string{"Accept, Authorization, Origin"}

// allowCrossOrigin reports whether it has answered a preflight.
func allowCrossOrigin(w http.ResponseWriter, r *http.Request) (answered bool) {
	h := w.Header()
	if cors.IsPreflight(r) {
		corsPolicy.Preflight(h, r)
		h.Set("Vary", "Origin, Access-Control-Request-Method, Access-Control-Request-Headers")
		w.WriteHeader(http.StatusNoContent)
		return true
	}
	if r.Header["Origin"] != nil {
		corsPolicy.Allow(h, r)
		// Browsers ignore this outside a preflight, but Web Access Control requires it.
		h.Set("Access-Control-Allow-Headers", "Authorization, Content-Type, DPoP")
	}
	h["Vary"] = vary
	return false
}
