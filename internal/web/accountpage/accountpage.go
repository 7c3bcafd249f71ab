// Package accountpage shows the HTML pages on which an owner manages an account.
// Their scripts make every change through package accountapi.
package accountpage

import (
	"embed"
	"net/http"
	"slices"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/account/groups"
	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/account/profilecopy"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/web"
)

//go:embed *.html
var templates embed.FS

var accountPage = web.Parse(templates, "account.html", "entries.html")

// Handler serves the pages under /.account/.
type Handler struct {
	Site      web.Site
	Accounts  *account.Service
	SignIn    *signin.Handler
	Overviews *overview.Service
	Events    didresolver.Events
	Pods      *podfs.Core
	Auth      *bridge.Authenticator
	Groups    *groups.Service
	Copier    *profilecopy.Service
	// Admins get a link to the admin page.
	Admins []didresolver.Key
}

// Mount adds the routes.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle("/.account/{$}", h.Site.Route(endpoint.Page{http.MethodGet: h.signedIn(h.page)}))
	mux.Handle(filesPath, h.Site.Route(endpoint.Page{http.MethodGet: h.signedIn(h.filesPage)}))
	mux.Handle(sharePath, h.Site.Route(endpoint.Page{http.MethodGet: h.signedIn(h.sharePage)}))
}

// signedIn shows a page to a browser that is signed in to an account. It sends any other
// to sign in, and then back.
func (h *Handler) signedIn(show func(http.ResponseWriter, *http.Request, account.Session) error) endpoint.Func {
	return func(w http.ResponseWriter, r *http.Request) error {
		session, err := h.SignIn.Session(r)
		if err != nil {
			return err
		}
		if session == nil || session.Account == "" {
			signin.Require(w, r, r.URL.RequestURI(), nil)
			return nil
		}
		return show(w, r, *session)
	}
}

func (h *Handler) page(w http.ResponseWriter, r *http.Request, by account.Session) (err error) {
	data := struct {
		*overview.Overview
		ProofPath         string
		ByPassword, Admin bool
		Link              *doctor.Finding
		Folder            *folder
		Nostr             *nostrCard
	}{ProofPath: account.ProofPath(by.Account), ByPassword: by.Via.IsPassword()}
	if data.Overview, err = h.Overviews.Of(r.Context(), by.Account); err != nil {
		return err
	}
	if data.Folder, err = h.folder(r.Context(), by.Account, resource.Root, ""); err != nil {
		return err
	}
	if data.Nostr, err = h.nostrCard(r.Context(), data.Overview); err != nil {
		return err
	}
	key, found := by.Via.Key()
	data.Admin = found && slices.Contains(h.Admins, key)
	if at := slices.IndexFunc(data.Keys, func(k overview.Key) bool { return k.Npub != "" && k.Problem == "" }); !found && at >= 0 {
		key, err = didresolver.ParseKey(data.Keys[at].Npub)
		found = err == nil
	}
	if found {
		link, err := h.Auth.ExplainLink(r.Context(), key, data.WebID)
		if err != nil {
			return err
		}
		data.Link = new(doctor.LinkSummary(key, link))
	}
	return h.Site.Show(w, http.StatusOK, accountPage, data)
}
