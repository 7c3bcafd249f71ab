package bridge

import (
	"context"
	"net/http"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

// Rehearse is a dry run of Authenticate at a given time, for telling someone why a
// credential fails. It does not use the ledger, so it neither marks the credential as
// used nor notices a replay. A DPoP token that comes without a proof is checked as if
// it had a valid one.
//
// It returns identifiers and not an Agent, because nobody has been authenticated.
// A WebID that could not be checked is left out, since the credential is good without it.
func (a *Authenticator) Rehearse(r *http.Request, url string, at time.Time) (ids []string, err error) {
	dryRun := *a
	dryRun.options.Spent, dryRun.options.Now = noopLedger{}, func() time.Time { return at }
	if offered := parseCredentials(nil, r.Header); len(offered) == 1 && offered[0].scheme == SolidOIDC && r.Header.Get("DPoP") == "" {
		if token, err := jose.Parse(offered[0].token); err == nil && token.Claims.Confirmation != nil {
			if err := dryRun.checkWithoutProof(r.Context(), token); err != nil {
				return nil, dryRun.classify(SolidOIDC, url, err)
			}
			return []string{token.Claims.WebID}, nil
		}
	}
	agent, err := dryRun.Authenticate(r, url)
	if err != nil {
		return nil, err
	}
	return agent.Complete(r.Context()).IDs(), nil
}

func (a *Authenticator) checkWithoutProof(ctx context.Context, token *jose.Token) error {
	claims := &token.Claims
	if !isAccessToken(token, claims.Issuer == a.options.URL) || !slices.Contains(claims.Audience, solidAudience) {
		return fault.New(fault.Unauthenticated, "wrong-token-type", `that is not an access token with "solid" in its "aud"`)
	}
	profile, err := a.profileOf(ctx, "webid", claims.WebID)
	if err != nil {
		return err
	}
	if err := checkIssuer(profile, claims.Issuer); err != nil {
		return err
	}
	if err := a.checkDatesAndSignature(ctx, token); err != nil {
		return err
	}
	_, err = a.attachGrant(ctx, token, Agent{})
	return err
}

// noopLedger treats every credential as unused, and records nothing.
type noopLedger struct{}

func (noopLedger) Spend(context.Context, []byte, time.Time) (bool, error) { return true, nil }
