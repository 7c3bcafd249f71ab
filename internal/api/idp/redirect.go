package idp

import (
	"errors"
	"net/url"
	"slices"
	"strings"
	"unicode"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
)

// A browser would run or open these in place of calling an app.
var notAppSchemes = []string{"javascript", "data", "vbscript", "file", "blob", "about", "filesystem", "view-source", "ws", "wss", "ftp"}

var errRedirectURI = errors.New("the redirect URI")

// checkRedirectURI is the rule for any address that a browser is sent to. One that is sent a
// code must also pass destinationOf.
func checkRedirectURI(uri string) error {
	u, err := url.Parse(uri)
	switch {
	// To a browser a backslash is a slash, so it would go elsewhere than the consent page says.
	case err != nil || u.Scheme == "" || slices.Contains(notAppSchemes, u.Scheme) || u.User != nil || strings.Contains(uri, `\`):
		return errors.New("is not the address of an app")
	case strings.Contains(uri, "#"):
		return errors.New("has a fragment")
	case strings.HasPrefix(u.Scheme, "http") && u.Host == "":
		return errors.New("has no host")
	case strings.ContainsFunc(u.Host, func(r rune) bool { return r > unicode.MaxASCII }):
		// On the consent page it could pass for another host.
		return errors.New("must give its host in ASCII, as xn--")
	case u.Scheme == "http" && !origin.Of(u).Loopback():
		return errors.New("must use https")
	}
	return nil
}

// mayRedirectTo compares redirect URIs exactly. The one exception is the loopback port of
// a native app, which the app learns only when it starts to listen (RFC 9700, 2.1).
func mayRedirectTo(c *apps.Client, uri string) bool {
	return slices.Contains(c.RedirectURIs, uri) || c.Type == nativeApp && checkRedirectURI(uri) == nil &&
		slices.ContainsFunc(c.RedirectURIs, func(own string) bool { return withoutPort(own) == withoutPort(uri) })
}

// withoutPort drops the port from an http URI, which is always on loopback. It leaves
// other URIs as they are.
func withoutPort(uri string) string {
	u, err := url.Parse(uri)
	if err != nil || u.Scheme != "http" || u.Port() == "" {
		return uri
	}
	return strings.Replace(uri, u.Host, strings.TrimSuffix(u.Host, ":"+u.Port()), 1)
}

// addQuery keeps the query that uri has, as it is spelled.
func addQuery(uri string, values url.Values) string {
	if strings.Contains(uri, "?") {
		return uri + "&" + values.Encode()
	}
	return uri + "?" + values.Encode()
}
