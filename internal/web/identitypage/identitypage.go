// Package identitypage shows who a key or a WebID is, and how the two are linked.
package identitypage

import (
	"cmp"
	"context"
	"embed"
	"net/http"
	"regexp"
	"slices"
	"strings"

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

// card is the data for the page of one identity.
type card struct {
	Site    origin.Origin
	Subject doctor.Subject
	// PictureOf is the npub or WebID whose picture is shown.
	PictureOf                            string
	Name, About, Website, NIP05, Storage string
	// Unreadable says why a WebID's profile is not shown.
	Unreadable *notice
	Links      []doctor.Finding
	Keys       []doctor.Key
	Relays     []string
}

// notice is a message for the visitor, with the flag behind it kept apart for the operator.
type notice struct{ Detail, Setting string }

// quotedSetting matches a flag as fault.Sentence puts it into a message.
var quotedSetting = regexp.MustCompile(` \((--[a-z-]+)\)\.?$`)

// noticeOf takes the flag out of a check's detail, where the doctor leaves it for operators.
func noticeOf(check doctor.Check) *notice {
	match := quotedSetting.FindStringSubmatch(check.Detail)
	if match == nil {
		return &notice{Detail: check.Detail}
	}
	return &notice{strings.TrimSuffix(check.Detail, match[0]) + ".", match[1]}
}

func (h *Handler) lookUp(w http.ResponseWriter, r *http.Request) error {
	query := cmp.Or(r.PathValue("key"), r.URL.Query().Get("q"))
	if query == "" {
		return h.Site.Show(w, http.StatusOK, lookupPage, nil)
	}
	subject, err := h.Doctor.Find(r.Context(), query)
	if refusal, ok := problem.From(err); ok {
		return h.Site.Show(w, refusal.Status, lookupPage, refusal)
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
	c, err := h.cardOfKey(r.Context(), *subject.Key)
	if err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, identityPage, c)
}

// cardOfKey lists only the WebIDs that the key's holder signed for, because anyone can list a
// key in a profile.
func (h *Handler) cardOfKey(ctx context.Context, key didresolver.Key) (*card, error) {
	c := &card{Site: h.Site.URL, Subject: doctor.Subject{Key: &key}, PictureOf: key.Npub()}
	document, err := h.Doctor.Resolver.Resolve(ctx, key)
	if err != nil {
		return nil, err
	}
	c.fillFrom(document)
	report, err := h.Doctor.Auth.Explain(ctx, key, "")
	if err != nil {
		return nil, err
	}
	for _, link := range report.Links {
		if link.Claimed || slices.Contains(document.AlsoKnownAs, string(link.WebID)) {
			c.Links = append(c.Links, doctor.LinkSummary(key, link))
		}
	}
	return c, nil
}

// fillFrom fills in what c lacks from the DID document of a key.
func (c *card) fillFrom(document *didresolver.Document) {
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
	c := &card{Site: h.Site.URL, Subject: doctor.Subject{WebID: id}, PictureOf: string(id)}
	profile, checks, err := h.Doctor.PublicProfile(r.Context(), id)
	if err != nil {
		return err
	}
	if profile == nil {
		c.Unreadable = noticeOf(checks[len(checks)-1])
	} else if err := h.describe(r.Context(), c, profile); err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, identityPage, c)
}

func (h *Handler) describe(ctx context.Context, c *card, profile *webid.Profile) (err error) {
	about := profile.About()
	c.About, c.Keys = about.Note, doctor.Keys(profile, h.Doctor.Now())
	if _, err := webid.ParseID(about.Storage); err == nil {
		c.Storage = about.Storage
	}
	// A new profile is named after its pod. Prefer the name in the Nostr profile to that
	// default.
	if owner, _ := h.Pods.Owner(profile.ID()); about.Name != owner.String() {
		c.Name = about.Name
	}
	if c.Links, err = h.Doctor.LinkSummaries(ctx, profile); err != nil {
		return err
	}
	for _, link := range c.Links {
		document, err := h.Doctor.Resolver.Resolve(ctx, *link.Key)
		if err != nil {
			return err
		}
		// Use the key's name and picture only if the key names this WebID. Otherwise a profile
		// could pose as any key that it lists.
		if link.Holds && slices.Contains(document.AlsoKnownAs, string(profile.ID())) {
			if c.fillFrom(document); about.Picture == "" {
				c.PictureOf = link.Key.Npub()
			}
			break
		}
	}
	c.Name = cmp.Or(c.Name, about.Name)
	return nil
}
