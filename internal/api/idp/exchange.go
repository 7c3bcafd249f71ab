package idp

import (
	"context"
	"crypto/rand"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	grantExchange   = "urn:ietf:params:oauth:grant-type:token-exchange"
	accessTokenType = "urn:ietf:params:oauth:token-type:access_token"
	// exchangedLifetime is the longest that LWS recommends.
	exchangedLifetime = 5 * time.Minute
)

// exchange trades an LWS credential for an access token to one storage (RFC 8693).
func (p *Provider) exchange(w http.ResponseWriter, r *http.Request, form url.Values) error {
	switch wanted := form.Get("requested_token_type"); {
	case form.Get("actor_token") != "" || form.Get("actor_token_type") != "":
		return invalidRequest("this server takes no actor_token")
	case wanted != "" && wanted != accessTokenType && wanted != string(bridge.SelfSignedJWT):
		return invalidRequest("this server issues only access tokens")
	case slices.ContainsFunc(form["audience"], func(audience string) bool { return audience != "" && audience != form.Get("resource") }):
		return goidc.NewError(goidc.ErrorCodeInvalidTarget, "a token is for the one storage that resource names, and no other audience")
	}
	storage, err := p.storage(r.Context(), form["resource"])
	if err != nil {
		return err
	}
	subject, err := p.Auth.VerifySubject(r, p.Site.URL.RequestURL(r), form.Get("subject_token"), bridge.TokenType(form.Get("subject_token_type")))
	if refusal, ok := problem.From(err); ok && refusal.Status == http.StatusUnauthorized {
		return invalidRequest(refusal.Error())
	}
	if err != nil {
		return err
	}
	kid, key, err := p.Issuer.Signer(r.Context(), jose.ES256)
	if err != nil {
		return err
	}
	now := p.Accounts.Now()
	token, err := jose.Sign(key, jose.Header{Type: "at+jwt", KeyID: kid}, jose.Claims{
		Issuer: p.Site.URL.String(), Subject: subject.ID, ClientID: p.clientURI(subject.Client), Audience: jose.Audience{storage}, ID: rand.Text(),
		IssuedAt: jose.DateOf(now), Expires: jose.DateOf(now.Add(exchangedLifetime)), Key: subject.Key, Grant: subject.Grant,
		KeyFingerprint: string(subject.Fingerprint), KeyVersion: subject.Version, SubjectIssuer: subject.Issuer,
	})
	if err != nil {
		return err
	}
	jsonbody.Write(w, http.StatusOK, map[string]any{
		"access_token": token, "token_type": "Bearer", "expires_in": exchangedLifetime.Seconds(),
		"issued_token_type": accessTokenType,
	})
	return nil
}

// clientURI turns a registered client's id into a URI, because LWS requires one.
func (p *Provider) clientURI(id string) string {
	if u, err := url.Parse(id); err == nil && u.IsAbs() {
		return id
	}
	return p.Site.URL.String() + registerPath + "#" + url.PathEscape(id)
}

// storage returns the storage that a token is requested for. That is either the realm of
// this server's challenge or the URL of a pod.
func (p *Provider) storage(ctx context.Context, resources []string) (string, error) {
	unknown := goidc.NewError(goidc.ErrorCodeInvalidTarget, `"resource" must be the realm of this server's challenge, or the URL of one of its pods`)
	if len(resources) != 1 {
		return "", unknown
	}
	storage := strings.TrimSuffix(resources[0], "/") + "/"
	if storage == p.Site.URL.String()+"/" {
		return storage, nil
	}
	name, ok := p.Accounts.Pods.Owner(webid.ID(storage + "profile/card#me"))
	if !ok {
		return "", unknown
	}
	owner, err := p.Accounts.Store.ByName(ctx, name)
	if owner == nil && err == nil {
		return "", unknown
	}
	return storage, err
}
