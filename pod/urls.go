package pod

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"sync/atomic"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/webid"
)

var (
	profilePath = resource.MustPath("/profile/card")
	// descriptionPath is the storage description. The rest of its folder is kept
	// from owners, who could speak for the origin there.
	descriptionPath = resource.MustPath("/.well-known/solid")
)

// urls is the one mapping between URLs and places.
type urls struct {
	origin  origin.Origin
	prefix  string // the origin as a string
	layout  Layout
	maxPath int
	store   resource.Reader
	sole    atomic.Pointer[string]
}

func newURLs(o origin.Origin, layout Layout, maxPath int, store resource.Reader) (*urls, error) {
	switch layout {
	case Subdomains:
		if _, err := netip.ParseAddr((&url.URL{Host: o.Host()}).Hostname()); err == nil {
			return nil, fmt.Errorf("--subdomains: %s is an address, which has none; give --url a host name", o)
		}
	case SingleUser:
		if names, err := store.Pods(context.Background(), 2); err != nil {
			return nil, err
		} else if len(names) > 1 {
			return nil, errors.New("--single-user: the data folder holds several pods; leave the setting out, or use another folder")
		}
	case Paths:
	}
	return &urls{origin: o, prefix: o.String(), layout: layout, maxPath: maxPath, store: store}, nil
}

// root is a pod's URL without the final slash.
func (u *urls) root(pod string) string {
	switch u.layout {
	case Subdomains:
		return u.origin.Sub(pod).String()
	case SingleUser:
		return u.prefix
	default:
		return u.prefix + "/" + pod
	}
}

func (u *urls) of(at tree.Place) string { return u.root(at.Pod) + at.Path.String() }

func (u *urls) owner(pod string) webid.ID {
	return webid.ID(u.root(pod) + profilePath.String() + "#me")
}

func (u *urls) subdomain(host string) (pod string, ok bool) {
	if u.layout != Subdomains {
		return "", false
	}
	pod, ok = u.origin.Label(host)
	return pod, ok && isName(pod)
}

// solePod is empty until the one pod has been made.
func (u *urls) solePod() string {
	if name := u.sole.Load(); name != nil {
		return *name
	}
	// A store that fails here fails again, and is reported, when the pod is read.
	if names, _ := u.store.Pods(context.Background(), 1); len(names) > 0 {
		u.sole.Store(&names[0])
		return names[0]
	}
	return ""
}

// route finds the pod for a host and an escaped path, and the path within it.
func (u *urls) route(host, path string) (pod, rest string, ok bool) {
	switch u.layout {
	case Subdomains:
		pod, ok = u.subdomain(host)
		return pod, path, ok
	case SingleUser:
		return u.solePod(), path, !isServerRoute(path)
	default:
		pod, _, _ = strings.Cut(strings.TrimPrefix(path, "/"), "/")
		return pod, path[min(1+len(pod), len(path)):], isName(pod)
	}
}

// isServerRoute reports whether a pod at the root must leave a path alone.
func isServerRoute(escaped string) bool {
	first, _, below := strings.Cut(strings.TrimPrefix(escaped, "/"), "/")
	first, _ = url.PathUnescape(first)
	stem, _, _ := strings.Cut(first, ".")
	switch {
	case first == ".acl" || first == ".meta":
		return false
	case first == "media": // Blossom reserves /media, and keeps its files in /media/.
		return !below
	case strings.HasPrefix(first, "."):
		return true
	}
	isHash := len(stem) == 64 && strings.Trim(stem, "0123456789abcdef") == ""
	return isHash || slices.Contains(reserved, first)
}

// split is route for an absolute URL, whose query and fragment do not count.
func (u *urls) split(rawURL string) (pod, rest string, ok bool) {
	if end := strings.IndexAny(rawURL, "?#"); end >= 0 {
		rawURL = rawURL[:end]
	}
	if path, ours := strings.CutPrefix(rawURL, u.prefix); ours && strings.HasPrefix(path, "/") {
		return u.route(u.origin.Host(), path)
	}
	scheme, rest, _ := strings.Cut(rawURL, "://")
	host, path, _ := strings.Cut(rest, "/")
	at := origin.Of(&url.URL{Scheme: strings.ToLower(scheme), Host: host})
	expected := u.origin
	if pod, ok := u.subdomain(at.Host()); ok {
		expected = u.origin.Sub(pod)
	}
	if at != expected {
		return "", "", false
	}
	return u.route(at.Host(), "/"+path)
}

var errPathTooLong = errors.New("the path is too long")

// parse measures a path as listings spell it, and lets the longest have an ACL.
func (u *urls) parse(escaped string) (resource.Path, error) {
	const longestSpelling = len("%00")
	if len(escaped) > longestSpelling*(u.maxPath+len(".meta")) {
		return resource.Path{}, errPathTooLong
	}
	path, err := resource.ParsePath(escaped)
	if len(path.Subject().String()) > u.maxPath {
		err = errPathTooLong
	}
	return path, err
}

// locate finds the place of the document that a URL names or lies in.
func (u *urls) locate(rawURL string) (tree.Place, bool) {
	pod, rest, ok := u.split(rawURL)
	if !ok {
		return tree.Place{}, false
	}
	path, err := u.parse(rest)
	return tree.Place{Pod: pod, Path: path}, err == nil
}

// named is locate for an IRI that must name the resource itself.
func (u *urls) named(iri string) (tree.Place, bool) {
	at, ok := u.locate(iri)
	return at, ok && !strings.ContainsAny(iri, "?#")
}

func isWellKnown(path resource.Path) bool {
	rest, ok := strings.CutPrefix(path.Subject().String(), "/.well-known")
	return ok && (rest == "" || rest[0] == '/')
}
