// Package web is what the server's pages share: a layout, assets, cookies, and
// the checks that keep other sites out. Nothing is loaded from elsewhere.
package web

import (
	"cmp"
	"net/http"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// Site is the server's public origin, under which its pages and cookies live.
type Site struct{ URL origin.Origin }

// Route returns a handler that may use cookies. Other origins can link to it, but can neither
// read it nor post to it. Documents in a pod count as another origin.
func (s Site) Route(methods endpoint.Page) http.Handler {
	guarded := endpoint.Page{}
	for method, handle := range methods {
		guarded[method] = func(w http.ResponseWriter, r *http.Request) error {
			err := cmp.Or(s.checkOrigin(r), RefuseSecretKeys(r))
			if err == nil && s.RedirectAlias(w, r) {
				return nil
			}
			if err == nil {
				err = handle(w, r)
			}
			if refusal, ok := problem.From(err); ok && WantsHTML(r) {
				return s.ShowError(w, refusal)
			}
			return err
		}
	}
	return guarded
}

// WantsHTML reports whether r is a browser's navigation.
func WantsHTML(r *http.Request) bool { return strings.HasPrefix(r.Header.Get("Accept"), "text/html") }

// checkOrigin refuses a write that another site's page made. A request with neither Origin nor
// Sec-Fetch-Site passes: it did not come from a browser, so nobody was tricked into sending
// its credentials.
func (s Site) checkOrigin(r *http.Request) error {
	if r.Method == http.MethodGet || r.Method == http.MethodHead {
		return nil
	}
	from, site := r.Header.Get("Origin"), r.Header.Get("Sec-Fetch-Site")
	if (from != "" && from != s.URL.String()) || (site != "" && site != "same-origin") {
		return problem.New(http.StatusForbidden, "cross-origin-request",
			"This request came from %q, and only pages of %s may make it. If you opened the server by another name, use that one, or have the operator correct the server's URL.",
			from, s.URL).WithSetting("--url")
	}
	return nil
}

// RedirectAlias redirects a browser from 127.0.0.1 to localhost, or the reverse, and reports
// whether it did. Cookies, passkeys and signatures work only under the server's own name.
func (s Site) RedirectAlias(w http.ResponseWriter, r *http.Request) bool {
	if r.Method != http.MethodGet || !s.URL.Loopback() || !WantsHTML(r) {
		return false
	}
	// A different port means that a proxy is in between, and the redirect would loop.
	requested, err := origin.Parse("http://" + r.Host)
	if err != nil || !requested.Loopback() || requested.Host() == s.URL.Host() || port(requested) != port(s.URL) {
		return false
	}
	http.Redirect(w, r, s.URL.RequestURL(r), http.StatusFound)
	return true
}

func port(o origin.Origin) string { return o.Host()[strings.LastIndexAny(o.Host(), ":]")+1:] }

// Cookie names one of the site's cookies.
type Cookie string

func (s Site) secure() bool { return strings.HasPrefix(s.URL.String(), "https:") }

// cookieName adds the __Host- prefix under https, which keeps a pod on a subdomain from
// setting the cookie.
func (s Site) cookieName(name Cookie) string {
	if s.secure() {
		return "__Host-nostrpod-" + string(name)
	}
	// Cookies ignore ports, so the name includes the port for developers who run two servers
	// on one host.
	return "nostrpod-" + string(name) + "-" + port(s.URL)
}

// SetCookie sets a cookie, or deletes it if lifetime is zero.
func (s Site) SetCookie(w http.ResponseWriter, name Cookie, value string, lifetime time.Duration) {
	cookie := &http.Cookie{
		Name: s.cookieName(name), Value: value, Path: "/", MaxAge: int(lifetime.Seconds()),
		HttpOnly: true, Secure: s.secure(), SameSite: http.SameSiteLaxMode,
	}
	if lifetime == 0 {
		cookie.MaxAge = -1
	}
	http.SetCookie(w, cookie)
}

// Cookie returns the value of a cookie, or "" if r has none.
func (s Site) Cookie(r *http.Request, name Cookie) string {
	if cookie, err := r.Cookie(s.cookieName(name)); err == nil {
		return cookie.Value
	}
	return ""
}
