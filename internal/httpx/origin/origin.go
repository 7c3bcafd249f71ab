// Package origin holds the server's public origin, the only source of every
// URL that is emitted or compared.
package origin

import (
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/netip"
	"net/url"
	"strings"

	"golang.org/x/net/idna"
)

// Origin is a scheme and a host in normal form: lower case, no default port.
type Origin struct{ scheme, host string }

// Parse reads an http or https URL that has no path.
func Parse(text string) (Origin, error) {
	u, err := url.Parse(strings.TrimSpace(text))
	if err != nil || (u.Scheme != "http" && u.Scheme != "https") || u.Hostname() == "" {
		return Origin{}, fmt.Errorf("%q is not an http or https URL, such as https://example.org", text)
	}
	if u.User != nil {
		return Origin{}, errors.New("the URL must not hold a user name or password")
	}
	if strings.Trim(u.Path, "/") != "" || u.RawQuery != "" || u.Fragment != "" {
		return Origin{}, fmt.Errorf("%q must be an origin with no path, such as %s://%s", text, u.Scheme, u.Host)
	}
	// Browsers sign and send the ASCII form of an international name.
	name := strings.ToLower(u.Hostname())
	ascii, err := idna.Punycode.ToASCII(name)
	if err != nil {
		return Origin{}, fmt.Errorf("%q has an invalid host name: %w", text, err)
	}
	u.Host = strings.Replace(strings.ToLower(u.Host), name, ascii, 1)
	return Of(u), nil
}

// Of returns the origin of an absolute URL.
func Of(u *url.URL) Origin {
	return Origin{u.Scheme, normalHost(u.Scheme, u.Host)}
}

func normalHost(scheme, host string) string {
	port := ":80"
	if scheme == "https" {
		port = ":443"
	}
	return strings.TrimSuffix(strings.ToLower(host), port)
}

// UnmarshalText is Parse.
func (o *Origin) UnmarshalText(text []byte) (err error) {
	*o, err = Parse(string(text))
	return err
}

// IsZero reports whether o was never set.
func (o Origin) IsZero() bool { return o == Origin{} }

// String returns the origin as a URL without a final slash.
func (o Origin) String() string { return o.scheme + "://" + o.host }

// WebSocket is String with the scheme ws or wss.
func (o Origin) WebSocket() string { return "ws" + strings.TrimPrefix(o.String(), "http") }

// Host includes the port, unless it is the scheme's default.
func (o Origin) Host() string { return o.host }

// Loopback reports whether o names this machine, which means development.
func (o Origin) Loopback() bool {
	name := o.host
	if bare, _, err := net.SplitHostPort(name); err == nil {
		name = bare
	}
	if addr, err := netip.ParseAddr(strings.Trim(name, "[]")); err == nil {
		return addr.IsLoopback()
	}
	return name == "localhost" || strings.HasSuffix(name, ".localhost")
}

// Sub returns the origin of the subdomain label of o.
func (o Origin) Sub(label string) Origin { return Origin{o.scheme, label + "." + o.host} }

// Label is the reverse of Sub. It reports false unless host is a direct subdomain of o.
func (o Origin) Label(host string) (label string, ok bool) {
	label, parent, _ := strings.Cut(normalHost(o.scheme, host), ".")
	if label == "" || parent != o.host {
		return "", false
	}
	return label, true
}

// RequestURL returns the public URL of r under o, with the path and query exactly as they were
// sent.
func (o Origin) RequestURL(r *http.Request) string {
	if strings.HasPrefix(r.RequestURI, "/") {
		return o.String() + r.RequestURI
	}
	return o.String() + r.URL.RequestURI()
}
