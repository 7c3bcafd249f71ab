package bridge

import (
	"cmp"
	"context"
	"crypto"
	"errors"
	"net/http"
	"slices"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	accessTokenType = "at+jwt"
	solidAudience   = "solid"
)

// verifySolidOIDC accepts the issuer's access token without a token exchange, because
// that is what every client sends.
func (a *Authenticator) verifySolidOIDC(r *http.Request, c credential, target string) (Agent, error) {
	token, err := jose.Parse(c.token)
	if err != nil {
		return Agent{}, err
	}
	claims := &token.Claims
	own, bound := claims.Issuer == a.options.URL, claims.Confirmation != nil
	switch {
	case !isAccessToken(token, own):
		return Agent{}, fault.New(fault.Unauthenticated, "wrong-token-type", "that is not an access token; an ID token or a proof opens nothing")
	case !slices.Contains(claims.Audience, solidAudience):
		return Agent{}, fault.New(fault.Unauthenticated, "wrong-audience", `the access token's "aud" lacks "solid"`)
	case bound && c.name != "dpop":
		return Agent{}, fault.New(fault.Unauthenticated, "proof-required", "the token is bound to a key, so it is no Bearer token; send it as DPoP, with a proof")
	case !bound && (c.name == "dpop" || !own):
		// An unbound token could be replayed here by any server that had received it.
		return Agent{}, fault.New(fault.Unauthenticated, "token-not-bound", `the access token has no "cnf"; ask the issuer for one that is bound by DPoP`)
	}
	markUsed, err := a.checkProof(r, target, token, c.token)
	if err != nil {
		return Agent{}, err
	}
	if err := claims.CheckTime(a.options.Now()); err != nil {
		return Agent{}, err
	}
	profile, err := a.profileOf(r.Context(), "webid", claims.WebID)
	if err != nil {
		return Agent{}, err
	}
	if err := checkIssuer(profile, claims.Issuer); err != nil {
		return Agent{}, err
	}
	if err := a.checkDatesAndSignature(r.Context(), token); err != nil {
		return Agent{}, err
	}
	agent := a.agentFor(claims.WebID, basis{trust: byIssuer}).Via(cmp.Or(claims.ClientID, claims.AuthorizedParty), claims.Issuer)
	if own {
		agent.basis.signingKey = token.Header.KeyID
	}
	if agent, err = a.attachGrant(r.Context(), token, agent); err != nil {
		return Agent{}, err
	}
	return agent, markUsed()
}

func checkIssuer(profile *webid.Profile, issuer string) error {
	if !profile.NamesIssuer(issuer) {
		return fault.New(fault.Unauthenticated, "issuer-not-trusted", "the profile of %s does not name %s as its solid:oidcIssuer", profile.ID(), issuer)
	}
	return nil
}

// isAccessToken tells an access token from an ID token. Some other issuers give their
// tokens no type; then a token whose audience includes its own client is taken to be
// an ID token.
func isAccessToken(token *jose.Token, own bool) bool {
	if token.Header.Is(accessTokenType) || own {
		return token.Header.Is(accessTokenType)
	}
	claims := &token.Claims
	return (token.Header.Type == "" || token.Header.Is("jwt")) &&
		!slices.Contains(claims.Audience, cmp.Or(claims.AuthorizedParty, claims.ClientID))
}

// checkDatesAndSignature checks a token's dates and its issuer's signature. The
// caller must have checked that the subject trusts this issuer.
func (a *Authenticator) checkDatesAndSignature(ctx context.Context, token *jose.Token) error {
	claims := &token.Claims
	if err := claims.CheckTime(a.options.Now()); err != nil {
		return err
	}
	if claims.Issuer != a.options.URL {
		return a.issuers.verify(ctx, token)
	}
	if a.options.Issuer == nil {
		return errors.New("this server is no issuer")
	}
	// This server dated the token itself, so no clock skew is allowed for.
	if !a.options.Now().Before(claims.Expires.Time()) {
		return fault.New(fault.Unauthenticated, "token-expired", "the token expired at %d; get a new one", claims.Expires)
	}
	key, err := a.ownKey(ctx, token.Header.KeyID)
	if err != nil {
		return err
	}
	return token.Verify(key)
}

// ownKey returns one of the keys with which this server signs tokens.
func (a *Authenticator) ownKey(ctx context.Context, kid string) (crypto.PublicKey, error) {
	key, err := a.options.Issuer.Key(ctx, kid)
	if err != nil {
		return nil, serverError{err}
	}
	if key == nil {
		return nil, fault.New(fault.Unauthenticated, "issuer-key-unknown", "the token is signed with a key that this server does not have, or has retired; sign in again")
	}
	return key, nil
}

// attachGrant ties agent to the sign-in at this server that a verified token came
// from, and fails if that sign-in has ended. Other tokens leave agent as it is.
func (a *Authenticator) attachGrant(ctx context.Context, token *jose.Token, agent Agent) (Agent, error) {
	if token.Claims.Grant == "" || token.Claims.Issuer != a.options.URL {
		return agent, nil
	}
	return a.withGrant(ctx, agent, token.Claims.Grant)
}

// withGrant returns agent with the present limit of a sign-in.
func (a *Authenticator) withGrant(ctx context.Context, agent Agent, grant string) (Agent, error) {
	limit, err := a.options.Issuer.LimitOf(ctx, grant)
	if err != nil {
		return Agent{}, serverError{err}
	}
	if limit == nil {
		return Agent{}, fault.New(fault.Unauthenticated, "sign-in-ended", "the sign-in that this token came from has ended; sign in again")
	}
	agent.grant, agent.limit = grant, *limit
	return agent, nil
}
