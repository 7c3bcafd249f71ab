package accountapi

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/webid"
)

// signUp answers POST /.pods.
func (h *Handler) signUp(w http.ResponseWriter, r *http.Request) error {
	// A pod's name is public.
	if err := web.RefuseSecretKeys(r); err != nil {
		return err
	}
	agent, err := h.Auth.Authenticate(r, h.Site.URL.RequestURL(r))
	if err != nil {
		return err
	}
	var body struct {
		Name     string            `json:"name"`
		Email    string            `json:"email"`
		Password string            `json:"password"`
		Invite   string            `json:"invite"`
		Keys     []json.RawMessage `json:"keys"`
	}
	if err := jsonbody.Read(w, r, &body); err != nil {
		return err
	}
	application := account.Application{Name: body.Name, Email: body.Email, Password: body.Password, Invite: body.Invite, From: ratelimit.Addr(r)}
	if key, signed := agent.Key(); signed {
		application.Signer = &key
	}
	// SignUp refuses a list that is one key over the limit, so there is no need to parse more.
	for i, given := range body.Keys[:min(len(body.Keys), account.MaxSignUpKeys+1)] {
		if err := addGivenKey(&application, given); err != nil {
			return problem.New(http.StatusBadRequest, "bad-key", `Entry %d of "keys": %v.`, i+1, err)
		}
	}
	welcome, err := h.Accounts.SignUp(r.Context(), application)
	if err != nil {
		return err
	}
	w.Header().Set("Location", welcome.Pod)
	jsonbody.Write(w, http.StatusCreated, welcome)
	return nil
}

// addGivenKey reads one entry of "keys": a passkey, a JWK, a did:key or a Nostr key.
func addGivenKey(a *account.Application, given json.RawMessage) error {
	var passkey struct {
		ID  string          `json:"credentialId"`
		JWK json.RawMessage `json:"publicKeyJwk"`
	}
	if json.Unmarshal(given, &passkey) == nil && passkey.ID != "" {
		id, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(passkey.ID, "="))
		a.Passkeys = append(a.Passkeys, account.Passkey{ID: id, JWK: string(passkey.JWK)})
		return err
	}
	text := string(given)
	_ = json.Unmarshal(given, &text) // A JWK is an object, and stays as it is.
	key, err := account.ParseKey(text)
	a.Keys = append(a.Keys, key)
	return err
}

// issueToken answers POST /idp/credentials with a Bearer token for a password.
func (h *Handler) issueToken(w http.ResponseWriter, r *http.Request) error {
	var body struct {
		Email    string `json:"email"`
		Password string `json:"password"`
	}
	if err := jsonbody.Read(w, r, &body); err != nil {
		return err
	}
	session, err := h.Accounts.LogIn(r.Context(), body.Email, body.Password, ratelimit.Addr(r))
	if err != nil {
		return err
	}
	token, err := h.Accounts.IssueToken(r.Context(), session)
	if err != nil {
		return err
	}
	jsonbody.Write(w, http.StatusOK, struct {
		Token   string   `json:"access_token"`
		Type    string   `json:"token_type"`
		Seconds int      `json:"expires_in"`
		WebID   webid.ID `json:"webid"`
	}{token, "Bearer", int(h.Accounts.TokenLifetime.Seconds()), h.Accounts.Pods.WebID(session.Account)})
	return nil
}
