package origin

import (
	"net/url"
	"strings"
)

// IsRelayPath reports whether the relay answers at a path.
func IsRelayPath(path string) bool {
	path = strings.TrimSuffix(path, "/")
	return path == "" || path == "/relay"
}

// HasRelayAt reports whether a URL that a client signed, with the scheme ws or
// http, names this origin's relay. The zero Origin has none.
func (o Origin) HasRelayAt(signedURL string) bool {
	u, err := url.Parse(strings.TrimSpace(signedURL))
	if err != nil || o.IsZero() || !IsRelayPath(u.Path) {
		return false
	}
	u.Scheme = strings.Replace(u.Scheme, "ws", "http", 1)
	named := Of(u)
	if named == o {
		return true
	}
	// In development, localhost and 127.0.0.1 are the same server.
	own, err := url.Parse(o.String())
	return err == nil && o.Loopback() && named.Loopback() && own.Scheme == u.Scheme && own.Port() == u.Port()
}
