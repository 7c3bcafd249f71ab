package pod

import (
	"net/http"
	"slices"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// Pages answers a GET that prefers HTML to RDF. Container and Profile are called
// only once the request has been found to have read access.
type Pages interface {
	Container(w http.ResponseWriter, r *http.Request, folder Folder) error
	Profile(w http.ResponseWriter, r *http.Request, id webid.ID) error
	Refusal(w http.ResponseWriter, r *http.Request, refusal *problem.Error) error
}

// Folder is one page of a container's members.
type Folder struct {
	Pod     Name
	Path    resource.Path
	Members []resource.Member
	// More reports whether other members follow. The query parameter "after", set
	// to the name of the last member here, asks for them.
	More bool
}

func (h *Host) wantsPage(r *http.Request) bool {
	if h.pages == nil || !isRead(r) {
		return false
	}
	accept := r.Header["Accept"]
	html := header.Prefers(accept, "text/html")
	return !slices.ContainsFunc(header.RDFFormats, func(format rdf.Format) bool { return header.PrefersRDF(accept, format) >= html })
}

func (x *request) hasPage() bool {
	return (x.at.Path.IsContainer() || x.at.Path == podfs.ProfilePath) && x.host.wantsPage(x.r)
}

func (x *request) showPage(f *podfs.File) error {
	h := x.host
	h.discoveryFields(x.at, isPatchable(f)).SetOn(x.w.Header())
	if x.at.Path == podfs.ProfilePath {
		return h.pages.Profile(x.w, x.r, h.core.WebID(x.at.Pod))
	}
	folder, err := f.List(x.r.Context(), x.r.URL.Query().Get("after"))
	if err != nil {
		return err
	}
	return h.pages.Container(x.w, x.r, publicFolder(folder))
}

func publicFolder(f podfs.Folder) Folder { return Folder{Name(f.Pod), f.Path, f.Members, f.More} }
