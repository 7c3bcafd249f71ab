package idp

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

func (p *Provider) token(w http.ResponseWriter, r *http.Request) error {
	form, err := readForm(w, r)
	if err != nil {
		return err
	}
	switch name := repeatedParameter(form); {
	case name != "":
		return invalidRequest("the request has more than one " + name)
	case form.Get("grant_type") == "":
		return invalidRequest("grant_type is missing; post a URL-encoded form")
	case form.Get("grant_type") == grantExchange:
		return p.exchange(w, r, form)
	case len(r.Header.Values("DPoP")) > 1:
		// go-oidc would see no proof, and issue a token that is bound to nothing.
		return goidc.NewError("invalid_dpop_proof", "send one DPoP header")
	}
	form.Set("scope", knownScopes(form.Get("scope")))
	r = r.Clone(r.Context())
	r.Form, r.PostForm, r.RequestURI = form, form, tokenPath // A proof's htu has no query.
	return p.runEngine(w, &call{request: r})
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
	return noteServerError(ctx, err)
}

func (p *Provider) privateKeySet(ctx context.Context) (set goidc.JSONWebKeySet, _ error) {
	for _, algorithm := range apps.IDTokenAlgorithms {
		if algorithm == jose.RS256 && !callOf(ctx).wantsRSA {
			continue
		}
		kid, key, err := p.Issuer.Signer(ctx, algorithm)
		if err != nil {
			return set, noteServerError(ctx, err)
		}
		set.Keys = append(set.Keys, goidc.JSONWebKey{KeyID: kid, Key: key, Algorithm: string(algorithm), Use: "sig"})
	}
	return set, nil
}

func accessTokenClaims(_ context.Context, _ *goidc.Token, grant *goidc.Grant) map[string]any {
	return map[string]any{"aud": "solid", "webid": grant.Subject}
}

func idTokenClaims(_ context.Context, grant *goidc.Grant) map[string]any {
	claims := map[string]any{
		"aud": []string{grant.ClientID, "solid"}, "azp": grant.ClientID, "webid": grant.Subject,
		"auth_time": recordOf(grant).state.SignedInAt, "grant_id": grant.ID,
	}
	if grant.JWKThumbprint != "" {
		claims["cnf"] = jose.Confirmation{Thumbprint: grant.JWKThumbprint}
	}
	return claims
}
