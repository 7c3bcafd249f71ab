package accountapi

import (
	"encoding/json"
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

// checkbox is a JSON boolean, or the "on" that a page's form sends for a checked box.
type checkbox bool

func (c *checkbox) UnmarshalJSON(data []byte) error {
	if string(data) == `"on"` {
		*c = true
		return nil
	}
	return json.Unmarshal(data, (*bool)(c))
}

func (h *Handler) addScript(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	var form struct {
		Name, Folder string
		ReadOnly     checkbox
	}
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	limit, err := apps.ParseLimit(form.Folder, bool(form.ReadOnly))
	if err != nil {
		return nil, err
	}
	script, err := h.Apps.AddScript(r.Context(), by, form.Name, limit)
	return map[string]string{"client_id": script.ID, "client_secret": script.Secret, "issuer": h.Site.URL.String()}, err
}

func (h *Handler) removeApp(w http.ResponseWriter, r *http.Request, by account.Session) (any, error) {
	// ID names one app. Without it, Client names every app that the client has signed in as.
	var form struct {
		ID     apps.ID
		Client string
	}
	if err := jsonbody.Read(w, r, &form); err != nil {
		return nil, err
	}
	if form.ID != "" {
		return nil, h.Apps.Remove(r.Context(), by.Account, form.ID)
	}
	return nil, h.Apps.RemoveClient(r.Context(), by.Account, form.Client)
}
