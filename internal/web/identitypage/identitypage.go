// Package identitypage shows who a key or a WebID is, and how the two are linked.
package identitypage

import (
	"cmp"
	"context"
	"embed"
	"net/http"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/webid"
)

const path = "/.id"

//go:embed *.html
var templates embed.FS

var (
	identityPage = web.Parse(templates, "identity.html")
	lookupPage   = web.Parse(templates, "lookup.html")
)

// Handler serves /.id.
type Handler struct {
	Site     web.Site
	Doctor   *doctor.Doctor
	Pods     *podfs.Pods
	Pictures *Pictures
}

// Mount adds the routes.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle(path, h.Site.Route(endpoint.Page{http.MethodGet: h.lookUp}))
	mux.Handle(path+"/{key}", h.Site.Route(endpoint.Page{http.MethodGet: h.lookUp}))
	mux.Handle(path+"/picture", endpoint.Page{http.MethodGet: h.picture})
}

// card is an identity as a page shows it.
type card struct {
	Site    origin.Origin
	Subject doctor.Subject
	// Pictured is whose picture to show.
	Pictured                           string
	Name, About, Website, NIP05, Store string
	// Unreadable says why a WebID's profile is not shown.
	Unreadable string
	Links      []doctor.Finding
	Keys       []doctor.Key
	Relays     []string
}

func (h *Handler) lookUp(w http.ResponseWriter, r *http.Request) error {
	asked := cmp.Or(r.PathValue("key"), r.URL.Query().Get("q"))
	if asked == "" {
		return h.Site.Show(w, http.StatusOK, lookupPage, "")
	}
	subject, err := h.Doctor.Find(r.Context(), asked)
	if refusal, ok := problem.From(err); ok {
		return h.Site.Show(w, refusal.Status, lookupPage, refusal.Detail)
	}
	switch {
	case err != nil:
		return err
	case subject.Key == nil:
		return h.ShowWebID(w, r, subject.WebID)
	case r.PathValue("key") != subject.String():
		http.Redirect(w, r, path+"/"+subject.String(), http.StatusSeeOther)
		return nil
	}
	c, err := h.ofKey(r.Context(), *subject.Key)
	if err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, identityPage, c)
}

// ofKey shows only WebIDs that the holder signed for: anyone can list a key.
func (h *Handler) ofKey(ctx context.Context, key didresolver.Key) (*card, error) {
	c := &card{Site: h.Site.URL, Subject: doctor.Subject{Key: &key}, Pictured: key.Npub()}
	document, err := h.Doctor.Resolver.Resolve(ctx, key)
	if err != nil {
		return nil, err
	}
	c.borrow(document)
	report, err := h.Doctor.Auth.Explain(ctx, key, "")
	if err != nil {
		return nil, err
	}
	for _, link := range report.Links {
		if link.Claimed || slices.Contains(document.AlsoKnownAs, string(link.WebID)) {
			c.Links = append(c.Links, doctor.Outline(key, link))
		}
	}
	return c, nil
}

// borrow fills in from a key's own events what c lacks.
func (c *card) borrow(document *didresolver.Document) {
	if p := document.Profile; p != nil {
		c.Name, c.About, c.NIP05 = cmp.Or(c.Name, p.Name), cmp.Or(c.About, p.About), p.NIP05
		if _, err := webid.ParseID(p.Website); err == nil {
			c.Website = p.Website
		}
	}
	for _, service := range document.Service {
		c.Relays = append(c.Relays, service.ServiceEndpoint)
	}
}

// ShowWebID shows what a stranger may know of id.
func (h *Handler) ShowWebID(w http.ResponseWriter, r *http.Request, id webid.ID) error {
	c := &card{Site: h.Site.URL, Subject: doctor.Subject{WebID: id}, Pictured: string(id)}
	profile, checks, err := h.Doctor.PublicProfile(r.Context(), id)
	if err != nil {
		return err
	}
	if profile == nil {
		c.Unreadable = checks[len(checks)-1].Detail
	} else if err := h.describe(r.Context(), c, profile); err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, identityPage, c)
}

func (h *Handler) describe(ctx context.Context, c *card, profile *webid.Profile) (err error) {
	about := profile.About()
	c.About, c.Keys = about.Note, doctor.Keys(profile, h.Doctor.Now())
	if _, err := webid.ParseID(about.Storage); err == nil {
		c.Store = about.Storage
	}
	// A new profile has its pod's name, and a Nostr profile a better one.
	if owner, _ := h.Pods.Owner(profile.ID()); about.Name != owner.String() {
		c.Name = about.Name
	}
	if c.Links, err = h.Doctor.Outlines(ctx, profile); err != nil {
		return err
	}
	for _, link := range c.Links {
		document, err := h.Doctor.Resolver.Resolve(ctx, *link.Key)
		if err != nil {
			return err
		}
		// Or a profile could wear the name and face of any key that it lists.
		if link.Holds && slices.Contains(document.AlsoKnownAs, string(profile.ID())) {
			if c.borrow(document); about.Picture == "" {
				c.Pictured = link.Key.Npub()
			}
			break
		}
	}
	c.Name = cmp.Or(c.Name, about.Name)
	return nil
}
