package bridge

import (
	"context"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/jose"
	"github.com/nostrpod/nostrpod/internal/origin"
	"github.com/nostrpod/nostrpod/webid"
)

// A self-signed JWT is a Bearer token, so whoever sees it can use it this long.
const (
	maxSelfSignedAge      = 10 * time.Minute
	maxSelfSignedLifetime = time.Hour
)

// verifyCID checks a self-signed JWT by LWS10-CID. The claims come first, so
// that a token that could never pass causes no fetch.
func (a *Authenticator) verifyCID(ctx context.Context, compact, target string) (Agent, error) {
	token, err := jose.Parse(compact)
	if err != nil {
		return Agent{}, err
	}
	now := a.options.Now()
	if err := checkSelfSigned(token, now, a.audiences(target)); err != nil {
		return Agent{}, err
	}
	id, err := webid.ParseID(token.Claims.Subject)
	if err != nil {
		return Agent{}, fmt.Errorf(`"sub": %w`, err)
	}
	if token.Header.KeyID == "" {
		return Agent{}, errors.New(`the JWT's header needs a "kid" that names a key in the profile`)
	}
	profile, err := a.load(ctx, id)
	if err != nil {
		return Agent{}, fmt.Errorf("the profile of %s: %w", id, err)
	}
	key, err := profile.AuthenticationKey(token.Header.KeyID, now)
	if err != nil {
		return Agent{}, err
	}
	if err := token.Verify(key); err != nil {
		return Agent{}, err
	}
	return NewAgent(string(id)).Via(string(id), string(id)), nil
}

// audiences are the server's origin and the target's, which may be a pod's own.
func (a *Authenticator) audiences(target string) []string {
	audiences := []string{a.options.URL}
	if u, err := url.Parse(target); err == nil && origin.Of(u).String() != a.options.URL {
		audiences = append(audiences, origin.Of(u).String())
	}
	return audiences
}

func checkSelfSigned(token *jose.Token, now time.Time, audiences []string) error {
	claims := &token.Claims
	forUs := func(audience string) bool { return slices.Contains(audiences, strings.TrimSuffix(audience, "/")) }
	switch {
	case claims.Confirmation != nil:
		return errors.New("the JWT is bound to a key, so it is no Bearer token; send it with a DPoP proof")
	case token.Header.Type != "" && !token.Header.Is("jwt"):
		return fmt.Errorf("a JWT of type %q is no self-signed credential", token.Header.Type)
	case claims.Subject == "" || claims.Issuer != claims.Subject || claims.ClientID != claims.Subject:
		return errors.New(`"sub", "iss" and "client_id" must all be the WebID`)
	case !slices.ContainsFunc(claims.Audience, forUs):
		return fmt.Errorf(`the JWT's "aud" is %q, but this server is %s; name that, or have the operator correct --url`,
			claims.Audience, strings.Join(audiences, " or "))
	}
	if err := claims.CheckTime(now); err != nil {
		return err
	}
	if now.Sub(claims.IssuedAt.Time()) > maxSelfSignedAge+jose.Skew {
		return fmt.Errorf(`the JWT's "iat" is more than %s ago; sign a new one`, maxSelfSignedAge)
	}
	if claims.Expires.Time().Sub(claims.IssuedAt.Time()) > maxSelfSignedLifetime {
		return fmt.Errorf(`the JWT's "exp" is more than %s after its "iat"`, maxSelfSignedLifetime)
	}
	return nil
}
