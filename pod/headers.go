package pod

import (
	"fmt"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

const (
	patchTypes = "text/n3, application/sparql-update"

	// Without allow-same-origin, a stored page runs as a stranger to this
	// origin: it has neither the sign-in pages' cookies nor their storage.
	sandbox = "sandbox allow-downloads allow-forms allow-modals allow-popups allow-scripts"
)

// wacAllow is the header for each pair of the agent's and the public's modes.
var wacAllow = func() (values [wac.All + 1][wac.All + 1][]string) {
	for user := range values {
		for public := range values[user] {
			values[user][public] = []string{fmt.Sprintf(`user="%s",public="%s"`, wac.Modes(user), wac.Modes(public))}
		}
	}
	return values
}()

// fields is response headers that are made once and sent many times.
type fields []field

type field struct {
	name   string // in canonical form
	values []string
}

func (f *fields) add(name, value string) { *f = append(*f, field{name, []string{value}}) }

func (f fields) setOn(h http.Header) {
	for _, field := range f {
		h[field.name] = field.values
	}
}

func (f fields) size() (bytes int) {
	for _, field := range f {
		bytes += 64 + len(field.values[0])
	}
	return bytes
}

// isPermanent reports whether a pod would be lost to its owner without path.
func isPermanent(path resource.Path) bool {
	return path == resource.Root || path == resource.Root.ACL() || path == profilePath
}

func methodsOf(path resource.Path, patchable bool) string {
	methods := "GET, HEAD, OPTIONS, PUT"
	if path.IsContainer() {
		methods += ", POST"
	}
	if patchable {
		methods += ", PATCH"
	}
	if !isPermanent(path) {
		methods += ", DELETE"
	}
	return methods
}

// mustBeRDF reports whether the server or the protocol gives path a meaning.
func mustBeRDF(path resource.Path) bool {
	return path.IsContainer() || path.IsAuxiliary() || path == profilePath
}

// discovery tells what can be done at a place. With no resource, it rests on
// the URL alone and so discloses nothing.
func (h *Host) discovery(at tree.Place, r *resource.Resource) (f fields) {
	patchable := true
	if r != nil {
		_, patchable = rdf.FormatOf(r.MediaType)
	}
	f.add("Allow", methodsOf(at.Path, patchable))
	if patchable {
		f.add("Accept-Patch", patchTypes)
	}
	if at.Path.IsContainer() {
		f.add("Accept-Post", "*/*")
	}
	if mustBeRDF(at.Path) {
		f.add("Accept-Put", header.RDFTypes)
	} else {
		f.add("Accept-Put", "*/*")
	}
	f.add("Link", h.links(at))
	return f
}

func (h *Host) links(at tree.Place) string {
	var links []string
	link := func(target, relation string) { links = append(links, "<"+target+`>; rel="`+relation+`"`) }
	root := h.urls.root(at.Pod)
	link(ns.LDP+"Resource", "type")
	if at.Path.IsContainer() {
		link(ns.LDP+"Container", "type")
		link(ns.LDP+"BasicContainer", "type")
	}
	if at.Path == resource.Root {
		link(ns.PIM+"Storage", "type")
		link(string(h.urls.owner(at.Pod)), ns.Solid+"owner")
		link(string(h.urls.owner(at.Pod)), ns.Solid+"podOwner") // The older name, which Inrupt's client looks for.
	}
	switch {
	case at.Path.IsACL():
		link(wac.ClientCondition, ns.ACL+"condition")
		link(wac.IssuerCondition, ns.ACL+"condition")
	case at.Path.IsAuxiliary():
		link(root+at.Path.Subject().String(), "describes")
	default:
		link(root+at.Path.ACL().String(), "acl")
		link(root+at.Path.Description().String(), "describedby")
	}
	link(root+descriptionPath.String(), ns.Solid+"storageDescription")
	link(root+descriptionPath.String(), ns.LWS+"storageDescription")
	return strings.Join(links, ", ")
}

func (x *request) options() error {
	if _, err := x.host.store.Pod(x.ctx, x.at.Pod); err != nil {
		return err
	}
	x.host.discovery(x.at, nil).setOn(x.w.Header())
	x.w.Header()["Updates-Via"] = x.host.notify.UpdatesVia()
	x.w.WriteHeader(http.StatusNoContent)
	return nil
}
