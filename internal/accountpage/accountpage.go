// Package accountpage is where an owner manages an account: a page, and the JSON
// routes behind it, which the commands use too.
package accountpage

import (
	"embed"
	"net/http"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/endpoint"
	"github.com/nostrpod/nostrpod/internal/idp"
	"github.com/nostrpod/nostrpod/internal/jsonbody"
	"github.com/nostrpod/nostrpod/internal/signin"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/pod"
	"github.com/nostrpod/nostrpod/webid"
)

//go:embed *.html
var templates embed.FS

var accountPage = web.Parse(templates, "account.html")

// Handler serves /.account/.
type Handler struct {
	Site     web.Site
	Accounts *account.Service
	SignIn   *signin.Handler
	Provider *idp.Provider
	Events   didresolver.Events
}

// action does something for an account. A nil answer is a 204.
type action func(w http.ResponseWriter, r *http.Request, by account.Session) (answer any, err error)

// Mount adds the routes.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle("/.account/{$}", h.Site.Route(endpoint.Page{http.MethodGet: h.page}))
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
	Name  pod.Name          `json:"name"`
	WebID webid.ID          `json:"webId"`
	Pod   string            `json:"podUri"`
	Email string            `json:"email,omitempty"`
	Keys  []account.KeyInfo `json:"keys"`
	Apps  []idp.Consent     `json:"apps"`
}

func (h *Handler) overview(r *http.Request, name pod.Name) (*Overview, error) {
	o := &Overview{Name: name, WebID: h.Accounts.Pods.WebID(name), Pod: h.Accounts.Pods.URL(name)}
	stored, err := h.Accounts.ByName(r.Context(), name)
	if err != nil {
		return nil, err
	}
	o.Email = stored.Email
	if o.Keys, err = h.Accounts.Keys(r.Context(), name); err != nil {
		return nil, err
	}
	apps, err := h.Provider.Apps(r.Context(), name)
	o.Apps = append([]idp.Consent{}, apps...)
	return o, err
}

func (h *Handler) describe(_ http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	return h.overview(r, by.Account)
}

func (h *Handler) page(w http.ResponseWriter, r *http.Request) error {
	session, err := h.SignIn.Session(r)
	if err != nil {
		return err
	}
	if session == nil || session.Account == "" {
		signin.Require(w, r, r.URL.Path, nil)
		return nil
	}
	overview, err := h.overview(r, session.Account)
	if err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, accountPage, struct {
		*Overview
		ProofPath  string
		ByPassword bool
	}{overview, account.ProofPath(session.Account), session.Via.IsPassword()})
}
