package bridge

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

const (
	accessTokenType = "at+jwt"
	solidAudience   = "solid"
)

// verifySolidOIDC takes the issuer's access token directly, as every client sends it.
func (a *Authenticator) verifySolidOIDC(r *http.Request, c credential, target string) (Agent, error) {
	token, err := jose.Parse(c.token)
	if err != nil {
		return Agent{}, err
	}
	claims := &token.Claims
	own, bound := claims.Issuer == a.options.URL, claims.Confirmation != nil
	switch {
	case !isAccessToken(token, own):
		return Agent{}, errors.New("that is not an access token; an ID token or a proof opens nothing")
	case !slices.Contains(claims.Audience, solidAudience):
		return Agent{}, errors.New(`the access token's "aud" lacks "solid"`)
	case bound && c.name != "dpop":
		return Agent{}, errors.New("the token is bound to a key, so it is no Bearer token; send it as DPoP, with a proof")
	case !bound && (c.name == "dpop" || !own):
		// Any server that such a token was shown to could use it here.
		return Agent{}, errors.New(`the access token has no "cnf"; ask the issuer for one that is bound by DPoP`)
	}
	spend, err := a.checkProof(r, target, token, c.token)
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
	if !profile.NamesIssuer(claims.Issuer) {
		return Agent{}, fmt.Errorf("the profile of %s does not name %s as its solid:oidcIssuer", claims.WebID, claims.Issuer)
	}
	if err := a.checkIssued(r.Context(), token); err != nil {
		return Agent{}, err
	}
	agent, err := a.under(r.Context(), token, NewAgent(claims.WebID).Via(cmp.Or(claims.ClientID, claims.AuthorizedParty), claims.Issuer))
	if err != nil {
		return Agent{}, err
	}
	return agent, spend()
}

// isAccessToken allows for issuers that give their tokens no type. An ID token
// is then known by being addressed to its client.
func isAccessToken(token *jose.Token, own bool) bool {
	if token.Header.Is(accessTokenType) || own {
		return token.Header.Is(accessTokenType)
	}
	claims := &token.Claims
	return (token.Header.Type == "" || token.Header.Is("jwt")) &&
		!slices.Contains(claims.Audience, cmp.Or(claims.AuthorizedParty, claims.ClientID))
}

// checkIssued checks a token's dates and its issuer's signature. The caller has
// made sure that this issuer may speak for the subject.
func (a *Authenticator) checkIssued(ctx context.Context, token *jose.Token) error {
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
	// Our own clock needs no allowance.
	if !a.options.Now().Before(claims.Expires.Time()) {
		return fmt.Errorf("the token expired at %d; get a new one", claims.Expires)
	}
	key, err := a.options.Issuer.Key(ctx, token.Header.KeyID)
	if err != nil {
		return serverFault{err}
	}
	if key == nil {
		return errors.New("the token is signed with a key that this server does not have, or has retired; sign in again")
	}
	return token.Verify(key)
}

// under ties an agent to the sign-in at this server that a verified token came
// from, if it did, and refuses one that has ended.
func (a *Authenticator) under(ctx context.Context, token *jose.Token, agent Agent) (Agent, error) {
	grant := token.Claims.Grant
	if grant == "" || token.Claims.Issuer != a.options.URL {
		return agent, nil
	}
	limit, err := a.options.Issuer.LimitOf(ctx, grant)
	if err != nil {
		return Agent{}, serverFault{err}
	}
	if limit == nil {
		return Agent{}, errors.New("the sign-in that this token came from has ended; sign in again")
	}
	agent.grant, agent.limit, agent.auth = grant, *limit, a
	return agent, nil
}
