package podfs

import (
	"context"
	"errors"
	"fmt"
	"net/netip"
	"net/url"
	"strings"
	"sync/atomic"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/webid"
)

// Layout says where pods are.
type Layout uint8

// The layouts.
const (
	// Paths puts each pod at /<name>/.
	Paths Layout = iota
	// Subdomains puts each pod on an origin of its own, <name>.<host>.
	Subdomains
	// SingleUser allows one pod, at the root.
	SingleUser
)

// URLs is the one mapping between URLs and places. It lives here, and not in a
// front end, because access rules and profiles name resources by URL.
type URLs struct {
	origin  origin.Origin
	prefix  string // the origin as a string
	layout  Layout
	maxPath int
	store   resource.Reader
	sole    atomic.Pointer[Name]
}

func newURLs(ctx context.Context, o origin.Origin, layout Layout, maxPath int, store resource.Reader) (*URLs, error) {
	switch layout {
	case Subdomains:
		if _, err := netip.ParseAddr((&url.URL{Host: o.Host()}).Hostname()); err == nil {
			return nil, fmt.Errorf("--subdomains: %s is an address, which has none; give --url a host name", o)
		}
	case SingleUser:
		if names, err := store.Pods(ctx, 2); err != nil {
			return nil, err
		} else if len(names) > 1 {
			return nil, errors.New("--single-user: the data folder holds several pods; leave the setting out, or use another folder")
		}
	case Paths:
	}
	return &URLs{origin: o, prefix: o.String(), layout: layout, maxPath: maxPath, store: store}, nil
}

// Origin is the server's own.
func (u *URLs) Origin() origin.Origin { return u.origin }

// Layout says where the pods are.
func (u *URLs) Layout() Layout { return u.layout }

// Root is a pod's URL without the final slash.
func (u *URLs) Root(name Name) string {
	switch u.layout {
	case Subdomains:
		return u.origin.Sub(string(name)).String()
	case SingleUser:
		return u.prefix
	default:
		return u.prefix + "/" + string(name)
	}
}

// URL is where a pod is or would be, with a final slash.
func (u *URLs) URL(name Name) string { return u.Root(name) + "/" }

// WebID is that of a pod's owner.
func (u *URLs) WebID(name Name) webid.ID {
	return webid.ID(u.Root(name) + ProfilePath.String() + "#me")
}

func (u *URLs) urlOf(at Place) string { return u.Root(at.Pod) + at.Path.String() }

// baseOf is the URL that relative IRIs in a resource resolve against. It keeps the
// client's spelling of the path, because the client's own parser does. Documents
// that the server acts on always get the canonical URL.
func (u *URLs) baseOf(at Place, spelling string) string {
	root := u.Root(at.Pod)
	if spelled := root + spelling; spelling != "" && !isAccessDocument(at.Path) && iri.Valid(spelled) && !strings.Contains(spelled, "#") {
		return spelled
	}
	return root + at.Path.String()
}

// Owner returns the pod whose owner has that WebID, or would have.
func (u *URLs) Owner(id webid.ID) (Name, bool) {
	at, ok := u.Locate(string(id))
	if !ok || u.WebID(at.Pod) != id {
		return "", false
	}
	return at.Pod, true
}

// Subdomain returns the pod that has a host name to itself.
func (u *URLs) Subdomain(host string) (Name, bool) {
	if u.layout != Subdomains {
		return "", false
	}
	label, ok := u.origin.Label(host)
	return Name(label), ok && Name(label).IsValid()
}

// solePod is empty until the one pod has been made.
func (u *URLs) solePod() Name {
	if name := u.sole.Load(); name != nil {
		return *name
	}
	// If the store fails here, reading the pod fails too and reports the error.
	if names, _ := u.store.Pods(context.Background(), 1); len(names) > 0 {
		u.sole.Store(new(Name(names[0])))
		return Name(names[0])
	}
	return ""
}

// Route splits a host and an escaped path into a pod and the path within it.
func (u *URLs) Route(host, path string) (name Name, rest string, ok bool) {
	switch u.layout {
	case Subdomains:
		name, ok = u.Subdomain(host)
		return name, path, ok
	case SingleUser:
		return u.solePod(), path, !isServerRoute(path)
	default:
		first, _, _ := strings.Cut(strings.TrimPrefix(path, "/"), "/")
		return Name(first), path[min(1+len(first), len(path)):], Name(first).IsValid()
	}
}

// split is Route for an absolute URL, whose query and fragment do not count.
func (u *URLs) split(rawURL string) (name Name, rest string, ok bool) {
	if end := strings.IndexAny(rawURL, "?#"); end >= 0 {
		rawURL = rawURL[:end]
	}
	if path, ours := strings.CutPrefix(rawURL, u.prefix); ours && strings.HasPrefix(path, "/") {
		return u.Route(u.origin.Host(), path)
	}
	scheme, rest, _ := strings.Cut(rawURL, "://")
	host, path, _ := strings.Cut(rest, "/")
	at := origin.Of(&url.URL{Scheme: strings.ToLower(scheme), Host: host})
	expected := u.origin
	if name, ok := u.Subdomain(at.Host()); ok {
		expected = u.origin.Sub(string(name))
	}
	if at != expected {
		return "", "", false
	}
	return u.Route(at.Host(), "/"+path)
}

// Hosts reports whether a pod of this server would hold the URL.
func (u *URLs) Hosts(url string) bool {
	_, _, ok := u.split(url)
	return ok
}

// ParsePath reads the part of a URL that lies within a pod.
func (u *URLs) ParsePath(escaped string) (resource.Path, error) {
	// No spelling of an allowed path is longer than this, so the rest need no parsing.
	if len(escaped) > len("%00")*(u.maxPath+len(".meta")) {
		return resource.Path{}, errPathTooLong(u.maxPath)
	}
	path, err := resource.ParsePath(escaped)
	if err != nil {
		return path, fault.New(fault.Invalid, "bad-path", "The URL names no resource: %s.", err)
	}
	return path, u.checkLength(path)
}

// Locate finds the place of the document that a URL names or lies in.
func (u *URLs) Locate(rawURL string) (Place, bool) {
	name, rest, ok := u.split(rawURL)
	if !ok {
		return Place{}, false
	}
	path, err := u.ParsePath(rest)
	return Place{Pod: name, Path: path}, err == nil
}

// locateExactly is Locate for an IRI that must name the resource itself, with no
// query and no fragment.
func (u *URLs) locateExactly(iri string) (Place, bool) {
	at, ok := u.Locate(iri)
	return at, ok && !strings.ContainsAny(iri, "?#")
}
