package accountapi

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
)

func (h *Handler) setPassword(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var change account.LoginChange
	if err := jsonbody.Read(w, r, &change); err != nil {
		return nil, err
	}
	session, err := h.Accounts.ChangeLogin(r.Context(), by, change, ratelimit.Addr(r))
	if err != nil || !by.Via.IsPassword() || r.Header.Get("Authorization") != "" {
		return nil, err
	}
	// The change has ended all sessions of the old password, including this browser's, so it gets a new one.
	return nil, h.SignIn.Begin(w, r, session)
}

func (h *Handler) addScript(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct {
		Name, Folder string
		ReadOnly     bool
	}
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	limit, err := apps.ParseLimit(form.Folder, form.ReadOnly)
	if err != nil {
		return nil, err
	}
	script, err := h.Apps.AddScript(r.Context(), by, form.Name, limit)
	return map[string]string{"client_id": script.ID, "client_secret": script.Secret, "issuer": h.Site.URL.String()}, err
}

func (h *Handler) removeApp(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct{ Client string }
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	return nil, h.Apps.Remove(r.Context(), by.Account, form.Client)
}
