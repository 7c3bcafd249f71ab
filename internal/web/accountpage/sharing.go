package accountpage

import (
	"net/http"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/web"
)

var sharePage = web.Parse(templates, "share.html", "entries.html")

// person is a row of the sharing page. A Nostr key is shown as its npub.
type person struct {
	podfs.Person
	Name string
}

func (h *Handler) sharePage(w http.ResponseWriter, r *http.Request, by account.Session) error {
	path, err := requestedPath(r.URL.Query(), by.Account)
	if err != nil {
		return err
	}
	if path == resource.Root {
		http.Redirect(w, r, filesPath, http.StatusSeeOther)
		return nil
	}
	sharing, err := h.Pods.AsOwner(by.Account).Sharing(r.Context(), path)
	if err != nil {
		return err
	}
	var shown []person
	for _, p := range sharing.People {
		shown = append(shown, person{Person: p})
		if key, err := didresolver.ParseKey(p.ID); err == nil {
			shown[len(shown)-1] = person{podfs.Person{ID: key.Npub(), Edits: p.Edits}, h.nameOf(r, key)}
		}
	}
	groups, err := h.groupsFor(r.Context(), by.Account, sharing.Groups)
	if err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, sharePage, struct {
		web.Listing
		Pod      podfs.Name
		URL      string
		Sharing  podfs.Sharing
		Audience account.Audience
		People   []person
		Groups   []group
	}{
		web.ListingOf(podfs.Folder{Pod: by.Account, Path: path}, hrefIn(by.Account)), by.Account,
		strings.TrimSuffix(h.Pods.URL(by.Account), "/") + path.String(), sharing, account.AudienceOf(sharing), shown, groups,
	})
}

// nameOf returns the name in a key's kind 0. The page works without it, so a failure gives "".
func (h *Handler) nameOf(r *http.Request, key didresolver.Key) string {
	event, _ := h.Events.Latest(r.Context(), key, nostr.KindProfileMetadata)
	if event == nil {
		return ""
	}
	return didresolver.NewDocument(key, event).Profile.Name
}
