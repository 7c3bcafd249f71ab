// Package adminpage is the operator's page: members, invites, quotas, bans and figures.
package adminpage

import (
	"context"
	"embed"
	"log/slog"
	"net/http"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/web"
)

const (
	path           = "/.admin/"
	membersPerPage = 50
)

//go:embed *.html
var templates embed.FS

var (
	adminPage  = web.Parse(templates, "admin.html")
	signInPage = web.Parse(templates, "signin.html")
)

// Relay is what the page needs of the relay.
type Relay struct {
	// Reload makes a change to the bans take effect.
	Reload func(context.Context) error
	// Activity counts the open connections, and the events stored since the start.
	Activity func() (connections int, stored int64)
}

// Handler serves /.admin/.
type Handler struct {
	Site    web.Site
	SignIn  *signin.Handler
	Members *members.Service
	Relay   Relay
	// Admins are the only keys whose sessions may use it. They need no pod.
	Admins  []didresolver.Key
	Started time.Time
	Log     *slog.Logger
}

// Mount adds the routes.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle(path+"{$}", h.Site.Route(endpoint.Page{http.MethodGet: h.page}))
	mux.Handle(path+"api/figures", h.Site.Route(endpoint.Page{http.MethodGet: h.liveFigures}))
	for name, act := range map[string]action{
		"quota": h.setQuota, "delete": h.deleteMember, "invites": h.invite, "invites/revoke": h.revokeInvite, "bans": h.ban, "bans/lift": h.unban,
	} {
		mux.Handle(path+"api/"+name, h.Site.Route(endpoint.Page{http.MethodPost: h.api(name, act)}))
	}
}

// admin returns the key that r's browser signed in with, or nil if that is not an admin's.
func (h *Handler) admin(r *http.Request) (*didresolver.Key, error) {
	session, err := h.SignIn.Session(r)
	if session == nil {
		return nil, err
	}
	if key, ok := session.Via.Key(); ok && slices.Contains(h.Admins, key) {
		return &key, nil
	}
	return nil, nil
}

func (h *Handler) requireAdmin(r *http.Request) (*didresolver.Key, error) {
	key, err := h.admin(r)
	if key == nil && err == nil {
		err = problem.New(http.StatusForbidden, "admin-required", "This is for the server's administrators. Sign in with such a key.").
			WithSetting("--relay-admin")
	}
	return key, err
}

// form has the fields of every action.
type form struct{ Name, Quota, Invite, Key, Reason string }

// action makes one change. Its result is sent as JSON, or as a 204 if it is nil.
type action func(context.Context, form) (result any, err error)

func (h *Handler) api(name string, act action) endpoint.Func {
	return func(w http.ResponseWriter, r *http.Request) error {
		admin, err := h.requireAdmin(r)
		if err != nil {
			return err
		}
		var f form
		if err := jsonbody.Read(w, r, &f); err != nil {
			return err
		}
		result, err := act(h.SignIn.WhileSignedIn(r).Context(), f)
		if err != nil {
			return err
		}
		h.Log.InfoContext(r.Context(), "an administrator made a change", "admin", admin.Npub(), "action", name, "account", f.Name, "key", f.Key)
		if result == nil {
			w.WriteHeader(http.StatusNoContent)
		} else {
			jsonbody.Write(w, http.StatusOK, result)
		}
		return nil
	}
}

func (h *Handler) page(w http.ResponseWriter, r *http.Request) error {
	admin, err := h.admin(r)
	if err != nil {
		return err
	}
	if admin == nil {
		return h.Site.Show(w, http.StatusOK, signInPage, len(h.Admins) > 0)
	}
	ctx, query := r.Context(), r.URL.Query()
	data := struct {
		Admin   *didresolver.Key
		Figures []figure
		Search  string
		Members []members.Member
		After   podfs.Name
		Policy  account.Policy
		Invites []members.Invite
		Bans    []members.Ban
	}{Admin: admin, Search: query.Get("q"), Policy: h.SignIn.Accounts.Policy}
	if data.Figures, err = h.figures(ctx); err != nil {
		return err
	}
	if data.Members, err = h.Members.List(ctx, data.Search, podfs.Name(query.Get("after")), membersPerPage+1); err != nil {
		return err
	}
	if len(data.Members) > membersPerPage {
		data.Members, data.After = data.Members[:membersPerPage], data.Members[membersPerPage-1].Name
	}
	if data.Invites, err = h.Members.Invites(ctx); err != nil {
		return err
	}
	if data.Bans, err = h.Members.Bans(ctx); err != nil {
		return err
	}
	return h.Site.Show(w, http.StatusOK, adminPage, data)
}
