package idp

import (
	"cmp"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"path"
	"regexp"
	"strconv"
	"strings"
	"unicode"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// maxSite bounds the name of a site, which is part of a key in the database.
const maxSite = 512

var (
	hostName = regexp.MustCompile(`^[a-z0-9_-]+(\.[a-z0-9_-]+)*\.?$`)
	// A browser reads a host whose last label is a number as an IPv4 address.
	endsInNumber = regexp.MustCompile(`(^|\.)([0-9]+|0x[0-9a-f]*)\.?$`)
	// Some browsers decode a Punycode label that encodes nothing to the plain label.
	emptyPunycode = regexp.MustCompile(`(^|\.)xn--[^.]*-(\.|$)`)
)

// Layout says where this server's pods are.
type Layout interface {
	Origin() origin.Origin
	Layout() podfs.Layout
	Root(name podfs.Name) string
	Locate(url string) (podfs.Place, bool)
}

// destination is where a browser takes a code.
type destination struct {
	// site is the part that identifies an app to its user, and that another app cannot
	// simply choose too.
	site string
	// address is the whole redirect URI, as a browser resolves it.
	address string
}

// destinationOf reads a redirect URI. It refuses one that a browser might take to another
// site than the consent page would name.
func destinationOf(pods Layout, uri string) (destination, error) {
	if err := checkRedirectURI(uri); err != nil {
		return destination{}, err
	}
	u, err := url.Parse(uri)
	if err != nil {
		return destination{}, err
	}
	to := destination{u.Scheme + apps.OnDevice, u.String()}
	if u.Scheme == "https" || u.Scheme == "http" {
		if to.site, err = webSite(pods, u, uri); err != nil {
			return destination{}, err
		}
		if to.address = origin.Of(u).String() + withoutDotSegments(u.EscapedPath()); u.RawQuery != "" {
			to.address += "?" + u.RawQuery
		}
	}
	if len(to.site) > maxSite {
		return destination{}, fmt.Errorf("names a site of over %d characters", maxSite)
	}
	to.address = escapeInvisible(to.address)
	return to, nil
}

// webSite returns the site of an http or https URI, which is given both parsed and as it is spelled.
func webSite(pods Layout, u *url.URL, uri string) (string, error) {
	if err := checkAuthority(u); err != nil {
		return "", err
	}
	// If net/url must escape a path anew, it turns %2F into a slash, which a browser does not.
	if u.RawPath != u.EscapedPath() && strings.Contains(strings.ToUpper(u.RawPath), "%2F") {
		return "", errors.New("has %2F in its path, so all other special characters there must be percent-encoded too")
	}
	site := strings.TrimPrefix(origin.Of(u).String(), "https://")
	switch reachOf(pods, u) {
	case elsewhere:
		return site, nil
	case maybeHere:
		// A browser resolves dot segments first, and the server then decodes what is left.
		sent, err := url.PathUnescape(withoutDotSegments(u.EscapedPath()))
		if err == nil && !isOwnRoute(sent) && !isOwnRoute(path.Clean(sent)) {
			return site, nil
		}
	case here:
	}
	// The server's own routes redirect, and could pass the code on to anywhere.
	at, inPod := pods.Locate(uri)
	if !inPod || at.Path.IsAuxiliary() || strings.HasPrefix(at.Path.String(), "/.") || strings.ContainsFunc(uri, unicode.IsSpace) {
		return "", fmt.Errorf("leads to this server, so it must be a plain path inside a pod, such as %s/apps/callback.html", pods.Root("alice"))
	}
	// A page in somebody's pod must not pass for the server itself.
	if origin.Of(u) == pods.Origin() {
		first, _, _ := strings.Cut(strings.TrimPrefix(u.Path, "/"), "/")
		site += "/" + url.PathEscape(first)
	}
	return site, nil
}

func isOwnRoute(decoded string) bool {
	return strings.HasPrefix(decoded, "/idp/") || strings.HasPrefix(decoded, "/.")
}

// checkAuthority refuses a host or a port that a browser would rewrite to another.
func checkAuthority(u *url.URL) error {
	if port := u.Port(); port != "" || strings.HasSuffix(u.Host, ":") {
		if number, err := strconv.ParseUint(port, 10, 16); err != nil || strconv.FormatUint(number, 10) != port {
			return errors.New("must give its port as a number up to 65535, without leading zeros")
		}
	}
	name, bracketed := strings.ToLower(u.Hostname()), strings.HasPrefix(u.Host, "[")
	if bracketed || endsInNumber.MatchString(name) {
		addr, err := netip.ParseAddr(name)
		if err != nil || addr.String() != name || addr.Is6() != bracketed || addr.Is4In6() || addr.Zone() != "" {
			return errors.New("must give its IP address in the usual form, such as 127.0.0.1 or [::1]")
		}
	} else if !hostName.MatchString(name) || emptyPunycode.MatchString(name) {
		return errors.New("has no valid host name")
	}
	return nil
}

// reach says whether a URL leads to this server, under its own name or another.
type reach uint8

const (
	elsewhere reach = iota
	// maybeHere is a name that leads here unless the operator serves something else under it.
	maybeHere
	here
)

func reachOf(pods Layout, u *url.URL) reach {
	own := &url.URL{Host: pods.Origin().Host()}
	own.Scheme, _, _ = strings.Cut(pods.Origin().String(), ":")
	name, ownName := bareName(u), bareName(own)
	label, isSubdomain := strings.CutSuffix(name, "."+ownName)
	isSubdomain = isSubdomain && pods.Layout() == podfs.Subdomains
	switch {
	case portOf(u) != portOf(own):
		return elsewhere
	case name == ownName, isSubdomain && podfs.Name(label).IsValid():
		return here
	case isThisMachine(name) && isThisMachine(ownName) && u.Port() != "":
		return here
	case isSubdomain, isThisMachine(name) && isThisMachine(ownName):
		return maybeHere
	}
	return elsewhere
}

func portOf(u *url.URL) string {
	if u.Scheme == "https" {
		return cmp.Or(u.Port(), "443")
	}
	return cmp.Or(u.Port(), "80")
}

func bareName(u *url.URL) string { return strings.TrimSuffix(strings.ToLower(u.Hostname()), ".") }

func isThisMachine(name string) bool {
	if addr, err := netip.ParseAddr(name); err == nil {
		return addr.IsLoopback() || addr.IsUnspecified()
	}
	return name == "localhost" || strings.HasSuffix(name, ".localhost")
}

// withoutDotSegments resolves an escaped path as a browser does, for which %2e is a dot too.
func withoutDotSegments(escaped string) string {
	var kept []string
	segments := strings.Split(strings.TrimPrefix(escaped, "/"), "/")
	for i, segment := range segments {
		dots := strings.ReplaceAll(strings.ToLower(segment), "%2e", ".")
		if dots != "." && dots != ".." {
			kept = append(kept, segment)
			continue
		}
		if dots == ".." && len(kept) > 0 {
			kept = kept[:len(kept)-1]
		}
		if i == len(segments)-1 {
			kept = append(kept, "")
		}
	}
	return "/" + strings.Join(kept, "/")
}

// escapeInvisible percent-encodes all but visible ASCII, so that an address cannot hide or
// reorder the text around it on a page.
func escapeInvisible(address string) string {
	var escaped strings.Builder
	for _, c := range []byte(address) {
		if c > ' ' && c <= '~' {
			escaped.WriteByte(c)
		} else {
			fmt.Fprintf(&escaped, "%%%02X", c)
		}
	}
	return escaped.String()
}
