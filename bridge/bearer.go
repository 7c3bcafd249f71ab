package bridge

import (
	"context"
	"fmt"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/webid"
)

func (a *Authenticator) verifyBearer(ctx context.Context, token, target string) (Agent, error) {
	if jose.LooksLikeJWT(token) {
		return a.verifyExchanged(ctx, token, target)
	}
	if a.options.Tokens == nil {
		return Agent{}, fault.New(fault.Unauthenticated, "scheme-disabled", "this server issues no Bearer tokens")
	}
	owner, err := a.ownerOf(ctx, token)
	if err != nil {
		return Agent{}, err
	}
	return Agent{ids: []string{string(owner)}, issuer: a.options.URL, token: token, auth: a}, nil
}

func (a *Authenticator) ownerOf(ctx context.Context, token string) (webid.ID, error) {
	owner, err := a.options.Tokens.Owner(ctx, token)
	if err != nil {
		return "", serverError{err}
	}
	if owner == "" {
		unknown := fault.New(fault.Unauthenticated, "token-unknown", "the Bearer token is unknown or has expired").WithSetting("--token-lifetime")
		return "", fmt.Errorf("%w; sign in again", unknown)
	}
	return owner, nil
}

// verifyExchanged checks an LWS access token, which this server issued in a token
// exchange.
func (a *Authenticator) verifyExchanged(ctx context.Context, compact, target string) (Agent, error) {
	token, err := jose.Parse(compact)
	if err != nil {
		return Agent{}, err
	}
	claims := &token.Claims
	switch {
	case claims.Issuer != a.options.URL:
		return Agent{}, fault.New(fault.Unauthenticated, "issuer-not-trusted", "the access token's issuer is not %s; exchange your credential there", a.options.URL)
	case claims.Confirmation != nil:
		return Agent{}, fault.New(fault.Unauthenticated, "proof-required", "the token is bound to a key, so it is no Bearer token; send it as DPoP, with a proof")
	case len(claims.Audience) != 1 || !strings.HasSuffix(claims.Audience[0], "/") || !strings.HasPrefix(target, claims.Audience[0]):
		return Agent{}, fault.New(fault.Unauthenticated, "wrong-audience", `the access token's "aud" is %q, which does not contain %s`, claims.Audience, target)
	}
	if err := a.checkDatesAndSignature(ctx, token); err != nil {
		return Agent{}, err
	}
	agent := a.agentFor(claims.Subject, basis{trust: byProvider, signingKey: token.Header.KeyID}).Via(claims.ClientID, claims.SubjectIssuer)
	if claims.Key != "" {
		agent.basis.trust, agent.basis.keyID, agent.basis.key = byKey, claims.Key, webid.Fingerprint(claims.KeyFingerprint)
		agent.pinnedAt = max(claims.KeyVersion, firstVersion)
	}
	// A key or a provider that leaves a profile on this server takes its tokens with it at once.
	if err := agent.checkTrust(ctx, thisServer); err != nil {
		return Agent{}, err
	}
	return a.attachGrant(ctx, token, agent)
}
