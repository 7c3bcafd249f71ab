// Package podpage renders the pages that a browser sees at a pod's own URLs. It reads no
// cookie and checks no access, because the pod host has already decided what the request may
// see.
package podpage

import (
	"embed"
	"net/http"
	"net/url"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/webid"
)

//go:embed *.html
var templates embed.FS

var (
	listingPage = web.Parse(templates, "listing.html")
	privatePage = web.Parse(templates, "private.html")
)

// Pages implements pod.Pages.
type Pages struct {
	Site web.Site
	Pods *podfs.Pods
	// Identity shows the page of a WebID.
	Identity func(http.ResponseWriter, *http.Request, webid.ID) error
}

// Container implements pod.Pages.
func (p Pages) Container(w http.ResponseWriter, _ *http.Request, folder podfs.Folder) error {
	root := strings.TrimSuffix(p.Pods.URL(folder.Pod), "/")
	return p.Site.Show(w, http.StatusOK, listingPage, struct {
		web.Listing
		Pod   podfs.Name
		Owner webid.ID
	}{web.ListingOf(folder, func(path resource.Path) string { return root + path.String() }), folder.Pod, p.Pods.WebID(folder.Pod)})
}

// Profile implements pod.Pages.
func (p Pages) Profile(w http.ResponseWriter, r *http.Request, id webid.ID) error {
	return p.Identity(w, r, id)
}

// Refusal implements pod.Pages. A browser without credentials is offered ways to sign in. That
// page depends only on the URL, so it does not reveal whether anything is there.
func (p Pages) Refusal(w http.ResponseWriter, r *http.Request, refusal *problem.Error) error {
	at := p.Site.URL
	if name, ok := p.Pods.Subdomain(r.Host); ok {
		at = at.Sub(name.String())
	}
	place, ok := p.Pods.Locate(at.RequestURL(r))
	name, path := place.Pod, place.Path
	if !ok || refusal.Status != http.StatusUnauthorized || r.Header.Get("Authorization") != "" {
		return p.Site.ShowError(w, refusal)
	}
	if at == p.Site.URL && p.Site.RedirectAlias(w, r) {
		return nil
	}
	if !path.IsContainer() {
		path, _ = path.Split()
	}
	refusal.CopyHeader(w.Header())
	return p.Site.Show(w, refusal.Status, privatePage, struct {
		Pod    podfs.Name
		Manage string
	}{name, p.Site.URL.String() + "/.account/files?" + url.Values{"pod": {name.String()}, "path": {path.String()}}.Encode()})
}
