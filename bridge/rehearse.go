package bridge

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

// Rehearse is Authenticate as of a given time, for telling someone why a
// credential fails. It spends nothing, and so misses that one was used before.
// A DPoP token without a proof is judged as if a good one came with it.
//
// It returns mere names: what passes here has not been authenticated.
func (a *Authenticator) Rehearse(r *http.Request, url string, at time.Time) (ids []string, err error) {
	dry := *a
	dry.options.Spent, dry.options.Now = unspent{}, func() time.Time { return at }
	if offered := credentials(nil, r.Header); len(offered) == 1 && offered[0].scheme == SolidOIDC && r.Header.Get("DPoP") == "" {
		if token, err := jose.Parse(offered[0].token); err == nil && token.Claims.Confirmation != nil {
			if err := dry.rehearseUnproven(r.Context(), token); err != nil {
				return nil, dry.classify(SolidOIDC, url, err)
			}
			return []string{token.Claims.WebID}, nil
		}
	}
	agent, err := dry.Authenticate(r, url)
	return agent.Complete(r.Context()).IDs(), err
}

func (a *Authenticator) rehearseUnproven(ctx context.Context, token *jose.Token) error {
	claims := &token.Claims
	if !isAccessToken(token, claims.Issuer == a.options.URL) || !slices.Contains(claims.Audience, solidAudience) {
		return errors.New(`that is not an access token with "solid" in its "aud"`)
	}
	profile, err := a.profileOf(ctx, "webid", claims.WebID)
	if err != nil {
		return err
	}
	if !profile.NamesIssuer(claims.Issuer) {
		return fmt.Errorf("the profile of %s does not name %s as its solid:oidcIssuer", claims.WebID, claims.Issuer)
	}
	if err := a.checkIssued(ctx, token); err != nil {
		return err
	}
	_, err = a.under(ctx, token, Agent{})
	return err
}

type unspent struct{}

func (unspent) Spend(context.Context, []byte, time.Time) (bool, error) { return true, nil }
