// Package podpage is what a browser sees at a pod's own URLs. It reads no cookie:
// the pod host has decided what the request may know.
package podpage

import (
	"cmp"
	"embed"
	"net/http"
	"net/url"
	"slices"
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
	closedPage  = web.Parse(templates, "closed.html")
)

// Pages implements pod.Pages.
type Pages struct {
	Site web.Site
	Pods *podfs.Pods
	// Identity shows the page of a WebID.
	Identity func(http.ResponseWriter, *http.Request, webid.ID) error
}

// Entry is a member of a container, or a container above one.
type Entry struct {
	resource.Member
	// Name is as a person would write it.
	Name string
	Path resource.Path
	Href string
}

// Kind chooses the icon.
func (e Entry) Kind() string {
	switch {
	case e.Path.IsContainer():
		return "folder"
	case strings.HasPrefix(e.MediaType, "image/"):
		return "image"
	}
	return "file"
}

// EntryOf calls a pod's root by the pod's name.
func EntryOf(name podfs.Name, path resource.Path, href func(resource.Path) string) Entry {
	_, escaped := path.Split()
	plain, _ := url.PathUnescape(strings.TrimSuffix(escaped, "/")) // A Path is well escaped.
	return Entry{Name: cmp.Or(plain, name.String()), Path: path, Href: href(path)}
}

// Listing is a folder, ready to be shown.
type Listing struct {
	Self           Entry
	Above, Entries []Entry
	// After names the last member, if more follow.
	After string
}

// ListingOf puts folders first.
func ListingOf(folder podfs.Folder, href func(resource.Path) string) Listing {
	l := Listing{Self: EntryOf(folder.Pod, folder.Path, href)}
	for lineage := folder.Path.Lineage(); len(lineage) > 1; lineage = lineage[1:] {
		l.Above = append(l.Above, EntryOf(folder.Pod, lineage[0], href))
	}
	for _, member := range folder.Members {
		entry := EntryOf(folder.Pod, resource.MustPath(folder.Path.String()+member.Name), href)
		entry.Member = member
		l.Entries = append(l.Entries, entry)
	}
	if folder.More {
		l.After = folder.Members[len(folder.Members)-1].Name
	}
	rank := map[bool]int{true: 0, false: 1}
	slices.SortStableFunc(l.Entries, func(a, b Entry) int {
		return cmp.Or(rank[a.Path.IsContainer()]-rank[b.Path.IsContainer()], cmp.Compare(strings.ToLower(a.Name), strings.ToLower(b.Name)))
	})
	return l
}

// Container implements pod.Pages.
func (p Pages) Container(w http.ResponseWriter, _ *http.Request, folder podfs.Folder) error {
	root := strings.TrimSuffix(p.Pods.URL(folder.Pod), "/")
	return p.Site.Show(w, http.StatusOK, listingPage, struct {
		Listing
		Pod   podfs.Name
		Owner webid.ID
	}{ListingOf(folder, func(path resource.Path) string { return root + path.String() }), folder.Pod, p.Pods.WebID(folder.Pod)})
}

// Profile implements pod.Pages.
func (p Pages) Profile(w http.ResponseWriter, r *http.Request, id webid.ID) error {
	return p.Identity(w, r, id)
}

// Refusal offers ways in to a browser without credentials. They rest on the URL
// alone, and so do not tell whether anything is there.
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
	return p.Site.Show(w, refusal.Status, closedPage, struct {
		Pod    podfs.Name
		Manage string
	}{name, p.Site.URL.String() + "/.account/files?" + url.Values{"pod": {name.String()}, "path": {path.String()}}.Encode()})
}
