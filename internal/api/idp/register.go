package idp

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"math"
	"net/http"
	"slices"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

const maxScripts = 50

// Registration is what a new client is told (RFC 7591, 3.2.1).
type Registration struct {
	Client
	Secret string `json:"client_secret,omitempty"`
	// SecretExpires is always zero, for never. Inrupt's client needs to be told.
	SecretExpires int      `json:"client_secret_expires_at"`
	Scope         string   `json:"scope"`
	ResponseTypes []string `json:"response_types"`
}

func (p *Provider) register(w http.ResponseWriter, r *http.Request) error {
	if err := p.Accounts.Attempt("registration", ratelimit.Addr(r)); err != nil {
		return err
	}
	body, err := jsonbody.Bytes(w, r)
	if err != nil {
		return err
	}
	app, err := parseApp(body)
	if errors.Is(err, errRedirectURI) {
		return goidc.NewError(goidc.ErrorCodeInvalidRedirectURI, err.Error())
	}
	if err != nil {
		return goidc.NewError(goidc.ErrorCodeInvalidClientMetadata, err.Error())
	}
	if app.AuthMethod = cmp.Or(app.AuthMethod, goidc.AuthnMethodSecretBasic); !slices.Contains(authMethods, app.AuthMethod) {
		return goidc.Errorf(goidc.ErrorCodeInvalidClientMetadata, "token_endpoint_auth_method must be one of %v", authMethods)
	}
	// The app may read the key set before its first token.
	if _, err := p.Issuer.ensureKey(r.Context(), app.Algorithm); err != nil {
		return err
	}
	registration := newRegistration(*app)
	if err := p.addClient(r.Context(), registration, ""); err != nil {
		return err
	}
	jsonbody.Write(w, http.StatusCreated, registration)
	return nil
}

func newRegistration(client Client) Registration {
	r := Registration{Client: client, Scope: strings.Join(scopes, " "), ResponseTypes: []string{"code"}}
	if r.ID = rand.Text(); r.AuthMethod != goidc.AuthnMethodNone {
		r.Secret = rand.Text() + rand.Text()
	}
	return r
}

func (p *Provider) addClient(ctx context.Context, r Registration, owner podfs.Name) error {
	stored := storedClient{Client: r.Client}
	if r.Secret != "" {
		stored.SecretHash = jose.Hash([]byte(r.Secret))
	}
	metadata, _ := json.Marshal(stored) // Strings always encode.
	return p.store.AddClient(ctx, r.ID, owner, string(metadata), p.Accounts.Now().Unix())
}

// AddScript returns client credentials that act as an account. They have one
// grant, under the client's id, which stands while the caller's credential does.
func (p *Provider) AddScript(ctx context.Context, by account.Session, name string, limit Limit) (Registration, error) {
	name = fmt.Sprintf("%.*s", maxName, cmp.Or(strings.TrimSpace(name), "Script"))
	script := newRegistration(Client{Name: name, GrantTypes: []goidc.GrantType{goidc.GrantClientCredentials}, AuthMethod: goidc.AuthnMethodSecretBasic, Algorithm: jose.ES256})
	now := p.Accounts.Now().Unix()
	return script, p.store.Atomically(ctx, func(ctx context.Context) error {
		consents, err := p.store.Consents(ctx, by.Account)
		if err != nil {
			return err
		}
		if len(slices.DeleteFunc(consents, func(c Consent) bool { return c.Site != "" })) >= maxScripts {
			return problem.New(http.StatusConflict, "An account has credentials for at most %d scripts. Remove one first.", maxScripts)
		}
		if err := p.addClient(ctx, script, by.Account); err != nil {
			return err
		}
		if err := p.store.SaveConsent(ctx, Consent{Account: by.Account, Client: script.ID, Name: name, Created: now, Limit: limit}); err != nil {
			return err
		}
		return p.store.AddGrant(ctx, Grant{ID: script.ID, Account: by.Account, Client: script.ID, Via: by.Via, State: "{}", Expires: math.MaxInt64}, now)
	})
}

// Apps lists the apps and scripts that may act as an account, newest first.
func (p *Provider) Apps(ctx context.Context, name podfs.Name) ([]Consent, error) {
	return p.store.Consents(ctx, name)
}

// RemoveApp withdraws a consent. The app's tokens stop working here at once.
func (p *Provider) RemoveApp(ctx context.Context, name podfs.Name, client string) error {
	found, err := p.store.DeleteConsent(ctx, name, client)
	if err == nil && !found {
		return problem.New(http.StatusNotFound, "No such app has access to this account.")
	}
	return err
}
