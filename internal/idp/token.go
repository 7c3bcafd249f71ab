package idp

import (
	"context"
	"crypto/rand"
	"errors"
	"net/http"
	"net/url"
	"strings"
	"time"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/jose"
	"github.com/nostrpod/nostrpod/internal/jsonbody"
	"github.com/nostrpod/nostrpod/internal/problem"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	grantExchange = "urn:ietf:params:oauth:grant-type:token-exchange"
	// exchangedLifetime is the longest that LWS recommends.
	exchangedLifetime = 5 * time.Minute
)

func (p *Provider) token(w http.ResponseWriter, r *http.Request) error {
	form, err := readForm(w, r)
	if err != nil {
		return err
	}
	if form.Get("grant_type") == grantExchange {
		return p.exchange(w, r, form)
	}
	if len(r.Header.Values("DPoP")) > 1 {
		// go-oidc would see no proof, and issue a token that is bound to nothing.
		return goidc.NewError("invalid_dpop_proof", "send one DPoP header")
	}
	form.Set("scope", knownScopes(form.Get("scope")))
	r.Form, r.PostForm = form, form
	return p.run(w, &call{request: r})
}

// spendProof is called by go-oidc for a proof whose signature it has verified.
func (p *Provider) spendProof(ctx context.Context, jti string) error {
	proof, err := jose.Parse(callOf(ctx).request.Header.Get("DPoP"))
	if err != nil {
		return err
	}
	dated := proof.Claims.IssuedAt.Time()
	if p.Accounts.Now().Sub(dated).Abs() > proofWindow {
		return errors.New("the proof's date is too far from the server's clock")
	}
	fresh, err := p.Spent.Spend(ctx, []byte(string(proof.Header.JWK)+" "+jti), dated.Add(proofWindow+time.Second))
	if err == nil && !fresh {
		return errors.New("the proof was used before")
	}
	return err
}

func accessTokenClaims(_ context.Context, _ *goidc.Token, grant *goidc.Grant) map[string]any {
	return map[string]any{"aud": "solid", "webid": grant.Subject}
}

func idTokenClaims(_ context.Context, grant *goidc.Grant) map[string]any {
	claims := map[string]any{
		"aud": []string{grant.ClientID, "solid"}, "azp": grant.ClientID, "webid": grant.Subject,
		"auth_time": heldBy(grant).state.SignedInAt, "grant_id": grant.ID,
	}
	if grant.JWKThumbprint != "" {
		claims["cnf"] = jose.Confirmation{Thumbprint: grant.JWKThumbprint}
	}
	return claims
}

// exchange trades an LWS credential for an access token to one storage (RFC 8693).
func (p *Provider) exchange(w http.ResponseWriter, r *http.Request, form url.Values) error {
	storage, err := p.storage(r.Context(), form["resource"])
	if err != nil {
		return err
	}
	subject, err := p.Auth.VerifySubject(r, p.Site.URL.RequestURL(r), form.Get("subject_token"), bridge.TokenType(form.Get("subject_token_type")))
	if refusal, ok := errors.AsType[*problem.Error](err); ok && refusal.Status == http.StatusUnauthorized {
		return goidc.NewError(goidc.ErrorCodeInvalidRequest, refusal.Detail)
	}
	if err != nil {
		return err
	}
	kid, key, err := p.Issuer.signer(r.Context())
	if err != nil {
		return err
	}
	now := p.Accounts.Now()
	token, err := jose.Sign(key, jose.Header{Type: "at+jwt", KeyID: kid}, jose.Claims{
		Issuer: p.Site.URL.String(), Subject: subject.ID, ClientID: subject.Client, Audience: jose.Audience{storage}, ID: rand.Text(),
		IssuedAt: jose.DateOf(now), Expires: jose.DateOf(now.Add(exchangedLifetime)), Key: subject.Key, Grant: subject.Grant,
	})
	if err != nil {
		return err
	}
	jsonbody.Write(w, http.StatusOK, map[string]any{
		"access_token": token, "token_type": "Bearer", "expires_in": exchangedLifetime.Seconds(),
		"issued_token_type": "urn:ietf:params:oauth:token-type:access_token",
	})
	return nil
}

// storage accepts the realm of a challenge, or the URL of a pod.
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
