package pod

import (
	"net/http"
	"slices"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// folderPage is how many members a page lists.
const folderPage = 200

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
	// More reports whether others follow the last, which the query "after" then names.
	More bool
}

// SetPages must come before the first request. Without it, browsers get RDF.
func (h *Host) SetPages(pages Pages) { h.pages = pages }

func (h *Host) wantsPage(r *http.Request) bool {
	if h.pages == nil || r.Method != http.MethodGet && r.Method != http.MethodHead {
		return false
	}
	accept := r.Header["Accept"]
	html := header.Prefers(accept, "text/html")
	return !slices.ContainsFunc(header.RDFFormats, func(format rdf.Format) bool { return header.PrefersRDF(accept, format) >= html })
}

func (x *request) hasPage() bool {
	return (x.at.Path.IsContainer() || x.at.Path == profilePath) && x.host.wantsPage(x.r)
}

func (x *request) showPage(v *tree.View) error {
	h := x.host
	h.discovery(x.at, v.Resource).setOn(x.w.Header())
	if x.at.Path == profilePath {
		return h.pages.Profile(x.w, x.r, h.urls.owner(x.at.Pod))
	}
	members, err := x.page(v, x.r.URL.Query().Get("after"))
	if err != nil {
		return err
	}
	return h.pages.Container(x.w, x.r, folderOf(x.at, members))
}

func folderOf(at tree.Place, members []resource.Member) Folder {
	return Folder{Name(at.Pod), at.Path, members[:min(len(members), folderPage)], len(members) > folderPage}
}

func (h *Host) refuse(w http.ResponseWriter, r *http.Request, err error) {
	if refusal, ok := problem.From(err); ok && h.wantsPage(r) {
		err = h.pages.Refusal(w, r, refusal)
	}
	if err != nil {
		problem.Write(w, r, err)
	}
}

// Locate returns the pod and the path that a URL of this Host names.
func (h *Host) Locate(url string) (Name, resource.Path, bool) {
	at, ok := h.urls.locate(url)
	return Name(at.Pod), at.Path, ok
}
