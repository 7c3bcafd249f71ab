// Package cors lets scripts on any origin call a route. Only routes that no
// cookie authorizes may use it.
package cors

import (
	"net/http"
	"strconv"
	"time"
)

// Policy is what a route tells browsers.
type Policy struct {
	// Credentials names the request's origin in place of "*". Some Solid libraries
	// always ask with credentials, and browsers then refuse "*".
	Credentials bool
	// Expose lists the response headers that scripts may read.
	Expose string
	// Methods and Headers list what a request may use. If one is empty, whatever
	// a preflight asks for is allowed.
	Methods, Headers string
	// MaxAge, unless zero, is how long a browser may remember a preflight.
	MaxAge time.Duration
}

// IsPreflight reports whether a browser is asking for permission to send a request.
func IsPreflight(r *http.Request) bool {
	return r.Method == http.MethodOptions && r.Header.Get("Origin") != "" && r.Header.Get("Access-Control-Request-Method") != ""
}

// Allow sets the headers with which the script that made r can read the response.
func (p Policy) Allow(h http.Header, r *http.Request) {
	allowed := "*"
	if p.Credentials {
		h.Add("Vary", "Origin")
		if origin := r.Header.Get("Origin"); origin != "" {
			allowed = origin
			h.Set("Access-Control-Allow-Credentials", "true")
		}
	}
	h.Set("Access-Control-Allow-Origin", allowed)
	if p.Expose != "" {
		h.Set("Access-Control-Expose-Headers", p.Expose)
	}
}

// Preflight is Allow for an OPTIONS request. The caller writes the status.
func (p Policy) Preflight(h http.Header, r *http.Request) {
	p.Allow(h, r)
	permit(h, "Access-Control-Allow-Methods", p.Methods, r.Header["Access-Control-Request-Method"])
	permit(h, "Access-Control-Allow-Headers", p.Headers, r.Header["Access-Control-Request-Headers"])
	if p.MaxAge > 0 {
		h.Set("Access-Control-Max-Age", strconv.Itoa(int(p.MaxAge.Seconds())))
	}
}

func permit(h http.Header, name, fixed string, asked []string) {
	if fixed != "" {
		h.Set(name, fixed)
	} else if asked != nil {
		h[name] = asked
	}
}
