package account

import (
	"encoding/base64"
	"encoding/json"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// APIPath is where an owner manages an account.
const APIPath = "/.account/api/"

// ProofPath is what a Nostr key signs a POST to, in order to be linked to an account.
func ProofPath(name podfs.Name) string { return APIPath + "keys?link=" + name.String() }

// API serves accounts to programs.
type API struct {
	Accounts *Service
	Auth     *bridge.Authenticator
	URL      origin.Origin
}

// SignUp answers POST /.pods.
func (api API) SignUp(w http.ResponseWriter, r *http.Request) error {
	agent, err := api.Auth.Authenticate(r, api.URL.RequestURL(r))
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
	application := Application{Name: body.Name, Email: body.Email, Password: body.Password, Invite: body.Invite, From: ratelimit.Addr(r)}
	if key, signed := agent.Key(); signed {
		application.Signer = &key
	}
	// One over the limit is enough to be refused.
	for i, given := range body.Keys[:min(len(body.Keys), maxKeys+1)] {
		if err := application.addKey(given); err != nil {
			return problem.New(http.StatusBadRequest, `Entry %d of "keys": %v.`, i+1, err)
		}
	}
	welcome, err := api.Accounts.SignUp(r.Context(), application)
	if err != nil {
		return err
	}
	w.Header().Set("Location", welcome.Pod)
	jsonbody.Write(w, http.StatusCreated, welcome)
	return nil
}

func (a *Application) addKey(given json.RawMessage) error {
	var passkey struct {
		ID  string          `json:"credentialId"`
		JWK json.RawMessage `json:"publicKeyJwk"`
	}
	if json.Unmarshal(given, &passkey) == nil && passkey.ID != "" {
		id, err := base64.RawURLEncoding.DecodeString(strings.TrimRight(passkey.ID, "="))
		a.Passkeys = append(a.Passkeys, Passkey{ID: id, JWK: string(passkey.JWK)})
		return err
	}
	text := string(given)
	_ = json.Unmarshal(given, &text) // A JWK is an object, and stays as it is.
	key, err := ParseKey(text)
	a.Keys = append(a.Keys, key)
	return err
}

// Credentials answers POST /idp/credentials with a Bearer token for a password.
func (api API) Credentials(w http.ResponseWriter, r *http.Request) error {
	var body struct {
		Email    string `json:"email"`
		Password string `json:"password"`
	}
	if err := jsonbody.Read(w, r, &body); err != nil {
		return err
	}
	session, err := api.Accounts.LogIn(r.Context(), body.Email, body.Password, ratelimit.Addr(r))
	if err != nil {
		return err
	}
	token, err := api.Accounts.IssueToken(r.Context(), session)
	if err != nil {
		return err
	}
	jsonbody.Write(w, http.StatusOK, struct {
		Token   string   `json:"access_token"`
		Type    string   `json:"token_type"`
		Seconds int      `json:"expires_in"`
		WebID   webid.ID `json:"webid"`
	}{token, "Bearer", int(api.Accounts.TokenLifetime.Seconds()), api.Accounts.Pods.WebID(session.Account)})
	return nil
}
