// Package accountpage is where an owner manages an account: a page, and the JSON
// routes behind it, which the commands use too.
package accountpage

import (
	"embed"
	"net/http"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/account/groups"
	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/account/profilecopy"
	"github.com/nostrpod/nostrpod/internal/api/idp"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/webid"
)

//go:embed *.html
var templates embed.FS

var accountPage = web.Parse(templates, "account.html", "entries.html")

// Handler serves /.account/.
type Handler struct {
	Site     web.Site
	Accounts *account.Service
	SignIn   *signin.Handler
	Provider *idp.Provider
	Events   didresolver.Events
	Pods     *podfs.Core
	Members  *members.Service
	Doctor   *doctor.Doctor
	Groups   *groups.Service
	Copier   *profilecopy.Service
	// Stall is how long an upload or a download may pause.
	Stall time.Duration
	// Admins get a link to the admin page.
	Admins []didresolver.Key
}

// action does something for an account. A nil answer is a 204.
type action func(w http.ResponseWriter, r *http.Request, by account.Session) (answer any, err error)

// Mount adds the routes.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle("/.account/{$}", h.Site.Route(endpoint.Page{http.MethodGet: h.signedIn(h.page)}))
	mux.Handle(filesPath, h.Site.Route(endpoint.Page{http.MethodGet: h.signedIn(h.filesPage)}))
	mux.Handle(sharePath, h.Site.Route(endpoint.Page{http.MethodGet: h.signedIn(h.sharePage)}))
	mux.Handle(filePath, h.Site.Route(endpoint.Page{http.MethodGet: h.serveFile, http.MethodPut: h.serveFile}))
	mux.Handle(account.APIPath+"{$}", h.Site.Route(endpoint.Page{http.MethodGet: h.api(h.describe)}))
	for path, act := range map[string]action{
		"keys":             h.addKey,
		"keys/revoke":      h.revokeKey,
		"claim":            h.draftClaim,
		"passkeys/options": h.passkeyOptions,
		"passkeys":         h.addPasskey,
		"password":         h.setPassword,
		"scripts":          h.addScript,
		"apps/remove":      h.removeApp,
		"files/delete":     h.deleteFile,
		"sharing":          h.share,
		"profile/restore":  h.restoreProfile,
		"profile/follow":   h.startCopying,
		"profile/unfollow": h.stopCopying,
		"delete":           h.deleteAccount,
	} {
		mux.Handle(account.APIPath+path, h.Site.Route(endpoint.Page{http.MethodPost: h.api(act)}))
	}
}

func (h *Handler) api(act action) endpoint.Func {
	return func(w http.ResponseWriter, r *http.Request) error {
		by, err := h.SignIn.Caller(r)
		if err != nil {
			return err
		}
		answer, err := act(w, r, by)
		switch {
		case err != nil:
			return err
		case answer == nil:
			w.WriteHeader(http.StatusNoContent)
		default:
			jsonbody.Write(w, http.StatusOK, answer)
		}
		return nil
	}
}

// Overview is an account as its owner sees it.
type Overview struct {
	Name  podfs.Name        `json:"name"`
	WebID webid.ID          `json:"webId"`
	Pod   string            `json:"podUri"`
	Email string            `json:"email,omitempty"`
	Keys  []account.KeyInfo `json:"keys"`
	Apps  []idp.Consent     `json:"apps"`
	podfs.Usage
}

func (h *Handler) overview(r *http.Request, name podfs.Name) (*Overview, error) {
	o := &Overview{Name: name, WebID: h.Accounts.Pods.WebID(name), Pod: h.Accounts.Pods.URL(name)}
	stored, err := h.Accounts.ByName(r.Context(), name)
	if err != nil {
		return nil, err
	}
	o.Email = stored.Email
	if o.Keys, err = h.Accounts.Keys(r.Context(), name); err != nil {
		return nil, err
	}
	if o.Usage, err = h.Pods.Usage(r.Context(), name); err != nil {
		return nil, err
	}
	apps, err := h.Provider.Apps(r.Context(), name)
	o.Apps = append([]idp.Consent{}, apps...)
	return o, err
}

func (h *Handler) describe(_ http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	return h.overview(r, by.Account)
}

// signedIn sends a browser that has no account to sign in, and then back.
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
		*Overview
		ProofPath         string
		ByPassword, Admin bool
		Link              *doctor.Finding
		Folder            *folder
		Nostr             *nostrCard
	}{ProofPath: account.ProofPath(by.Account), ByPassword: by.Via.IsPassword()}
	if data.Overview, err = h.overview(r, by.Account); err != nil {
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
	if at := slices.IndexFunc(data.Keys, func(k account.KeyInfo) bool { return k.Npub != "" && k.Problem == "" }); !found && at >= 0 {
		key, err = didresolver.ParseKey(data.Keys[at].Npub)
		found = err == nil
	}
	if found {
		link, err := h.Doctor.Auth.ExplainLink(r.Context(), key, data.WebID)
		if err != nil {
			return err
		}
		data.Link = new(doctor.Outline(key, link))
	}
	return h.Site.Show(w, http.StatusOK, accountPage, data)
}
