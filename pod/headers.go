package pod

import (
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

func allowedMethods(path resource.Path, patchable bool) string {
	methods := "GET, HEAD, OPTIONS, PUT"
	if path.IsContainer() {
		methods += ", POST"
	}
	if patchable {
		methods += ", PATCH"
	}
	if !podfs.IsPermanent(path) {
		methods += ", DELETE"
	}
	return methods
}

func isPatchable(f *podfs.File) bool {
	_, isRDF := rdf.FormatOf(f.MediaType)
	return isRDF
}

// discoveryFields say what can be done at a place. Apart from patchable, they follow
// from the URL alone, and so disclose nothing.
func (h *Host) discoveryFields(at podfs.Place, patchable bool) (f transfer.Fields) {
	f.Add("Allow", allowedMethods(at.Path, patchable))
	if patchable {
		f.Add("Accept-Patch", podfs.PatchTypes)
	}
	if at.Path.IsContainer() {
		f.Add("Accept-Post", "*/*")
	}
	if podfs.MustBeRDF(at.Path) {
		f.Add("Accept-Put", rdf.MediaTypes)
	} else {
		f.Add("Accept-Put", "*/*")
	}
	f.Add("Link", h.links(at))
	return f
}

func (h *Host) links(at podfs.Place) string {
	var links []string
	link := func(target, relation string) { links = append(links, "<"+target+`>; rel="`+relation+`"`) }
	root := h.core.Root(at.Pod)
	link(ns.LDP+"Resource", "type")
	if at.Path.IsContainer() {
		link(ns.LDP+"Container", "type")
		link(ns.LDP+"BasicContainer", "type")
	}
	if at.Path == resource.Root {
		link(ns.PIM+"Storage", "type")
		link(string(h.core.WebID(at.Pod)), ns.Solid+"owner")
		link(string(h.core.WebID(at.Pod)), ns.Solid+"podOwner") // The older name, which Inrupt's client looks for.
	}
	switch {
	case at.Path.IsACL():
		link(podfs.ClientCondition, ns.ACL+"condition")
		link(podfs.IssuerCondition, ns.ACL+"condition")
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
