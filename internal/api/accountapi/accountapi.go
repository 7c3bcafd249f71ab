// Package accountapi is the JSON API of accounts: sign-up, tokens for passwords, and
// the routes with which an owner manages an account. The scripts of the account
// page and the client commands both call it.
//
// The owner's routes act with authority that no ACL limits, so every one of them
// must first ask signin.Handler.Caller whose account the request manages, and go on
// with the request that it returns.
package accountapi

import (
	"net/http"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/account/profilecopy"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/web"
)

// Handler serves /.pods, /idp/credentials and everything under account.APIPath.
type Handler struct {
	Site      web.Site
	Auth      *bridge.Authenticator
	SignIn    *signin.Handler
	Accounts  *account.Service
	Apps      *apps.Service
	Overviews *overview.Service
	Members   *members.Service
	Pods      *podfs.Core
	Events    didresolver.Events
	Doctor    *doctor.Doctor
	Copier    *profilecopy.Service
	Download  *Download
	// Stall is how long the upload or download of a file may pause.
	Stall time.Duration
}

// Mount adds the routes.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle("/.pods", endpoint.API{http.MethodPost: h.signUp})
	mux.Handle("/idp/credentials", endpoint.API{http.MethodPost: h.issueToken, http.MethodPut: withoutCookies(h.asOwner(h.setPassword))})
	for pattern, methods := range h.ownerRoutes() {
		mux.Handle(pattern, h.Site.Route(methods))
	}
}

// ownerRoutes returns the routes under account.APIPath, by pattern. They accept
// the session cookie, so other origins cannot call them.
func (h *Handler) ownerRoutes() map[string]endpoint.Page {
	routes := map[string]endpoint.Page{
		account.APIPath + "{$}": {http.MethodGet: h.asOwner(h.describe)},
		account.FilePath:        {http.MethodGet: h.serveFile, http.MethodPut: h.serveFile},
		account.ExportPath:      {http.MethodGet: h.Download.Export},
		account.CountPath:       {http.MethodGet: h.Download.Count},
	}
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
		routes[account.APIPath+path] = endpoint.Page{http.MethodPost: h.asOwner(act)}
	}
	return routes
}

// action does something for an account. If its answer is nil, the response is a 204.
type action func(w http.ResponseWriter, r *http.Request, by account.Session) (answer any, err error)

// asOwner runs act for the account that the request's credentials manage.
func (h *Handler) asOwner(act action) endpoint.Func {
	return func(w http.ResponseWriter, r *http.Request) error {
		by, r, err := h.SignIn.Caller(r)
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

// withoutCookies ignores the session cookie, which makes an owner's action safe to offer to any origin.
func withoutCookies(answer endpoint.Func) endpoint.Func {
	return func(w http.ResponseWriter, r *http.Request) error {
		r.Header.Del("Cookie")
		return answer(w, r)
	}
}

func (h *Handler) describe(_ http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	return h.Overviews.Of(r.Context(), by.Account)
}

func (h *Handler) deleteAccount(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct{ Name string }
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	if !strings.EqualFold(strings.TrimSpace(form.Name), by.Account.String()) {
		return nil, problem.New(http.StatusBadRequest, "deletion-not-confirmed", "To delete the account, give its name, %s. Nothing has been deleted.", by.Account)
	}
	if err := h.Members.Delete(r.Context(), by.Account); err != nil {
		return nil, err
	}
	return nil, h.SignIn.End(w, r)
}
