package bridge

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/multikey"
	"github.com/nostrpod/nostrpod/webid"
)

// Anyone who sees a self-signed JWT can use it, so its age and lifetime are bounded.
const (
	maxSelfSignedAge      = 10 * time.Minute
	maxSelfSignedLifetime = time.Hour
)

const didKey = "did:key:"

func (a *Authenticator) verifyCID(ctx context.Context, compact, target string) (Agent, error) {
	token, err := jose.Parse(compact)
	if err != nil {
		return Agent{}, err
	}
	key, err := a.checkSelfSigned(ctx, token, target)
	if err != nil {
		return Agent{}, err
	}
	id := token.Claims.Subject
	return a.agentFor(id, basis{trust: byKey, keyID: token.Header.KeyID, key: key}).Via(id, id), nil
}

// checkSelfSigned follows LWS10-CID and LWS10-did:key, and returns the key that signed.
// It checks the claims first, so that a token that could never pass causes no fetch.
func (a *Authenticator) checkSelfSigned(ctx context.Context, token *jose.Token, target string) (webid.Fingerprint, error) {
	if err := checkSelfSignedClaims(token, a.options.Now(), a.audiences(target)); err != nil {
		return "", err
	}
	key, err := a.subjectKey(ctx, token.Claims.Subject, token.Header.KeyID, token.Header.Algorithm)
	if err != nil {
		return "", err
	}
	return fingerprintOf(key), token.Verify(key)
}

func fingerprintOf(key crypto.PublicKey) webid.Fingerprint {
	return webid.Fingerprint(jose.Fingerprint(key))
}

func (a *Authenticator) subjectKey(ctx context.Context, subject, kid string, alg jose.Algorithm) (crypto.PublicKey, error) {
	if multibase, ok := strings.CutPrefix(subject, didKey); ok {
		key, err := multikey.Decode(multibase)
		if err == nil && multibase[0] != 'z' {
			err = errors.New("the key must be in base58, which begins with z")
		}
		if err != nil {
			return nil, fmt.Errorf(`the did:key in "sub": %w`, err)
		}
		return key, nil
	}
	if kid == "" {
		return nil, errors.New(`the JWT's header needs a "kid" that names a key in the profile`)
	}
	profile, err := a.profileOf(ctx, "sub", subject)
	if err != nil {
		return nil, err
	}
	return a.keyIn(profile, kid, alg)
}

func (a *Authenticator) keyIn(profile *webid.Profile, kid string, alg jose.Algorithm) (crypto.PublicKey, error) {
	key, err := profile.AuthenticationKey(kid, string(alg), a.options.Now())
	switch {
	case errors.Is(err, webid.ErrNotListed):
		return nil, fault.New(fault.Unauthenticated, "key-not-listed", "%v", err)
	case err != nil:
		return nil, fault.New(fault.Unauthenticated, "key-unusable", "%v", err)
	}
	return key, nil
}

// profileOf loads the profile of the WebID in a claim.
func (a *Authenticator) profileOf(ctx context.Context, claim, value string) (*webid.Profile, error) {
	id, err := webid.ParseID(value)
	if err == nil && string(id) != value {
		err = errors.New("it has spaces around it")
	}
	if err != nil {
		return nil, fmt.Errorf("%q: %w", claim, err)
	}
	profile, err := a.loadProfile(ctx, id)
	if err != nil {
		return nil, fmt.Errorf("the profile of %s: %w", id, err)
	}
	return profile, profile.Err()
}

// audiences returns the server's origin and, if it differs, the target's. A pod may
// have an origin of its own.
func (a *Authenticator) audiences(target string) []string {
	audiences := []string{a.options.URL}
	if u, err := url.Parse(target); err == nil && origin.Of(u).String() != a.options.URL {
		audiences = append(audiences, origin.Of(u).String())
	}
	return audiences
}

func checkSelfSignedClaims(token *jose.Token, now time.Time, audiences []string) error {
	claims := &token.Claims
	forUs := func(audience string) bool { return slices.Contains(audiences, strings.TrimSuffix(audience, "/")) }
	switch {
	case claims.Confirmation != nil:
		return fault.New(fault.Unauthenticated, "proof-required", "the JWT is bound to a key, so it is no Bearer token; send it with a DPoP proof")
	case token.Header.Type != "" && !token.Header.Is("jwt"):
		return fault.New(fault.Unauthenticated, "wrong-token-type", "a JWT of type %q is no self-signed credential", token.Header.Type)
	case claims.Subject == "" || claims.Issuer != claims.Subject || claims.ClientID != claims.Subject:
		return errors.New(`"sub", "iss" and "client_id" must all be the WebID`)
	case !slices.ContainsFunc(claims.Audience, forUs):
		return fault.New(fault.Unauthenticated, "wrong-audience", `the JWT's "aud" is %q, but this server is %s; name that, or have the operator correct the server's URL`,
			claims.Audience, strings.Join(audiences, " or ")).WithSetting("--url")
	}
	if err := claims.CheckTime(now); err != nil {
		return err
	}
	if now.Sub(claims.IssuedAt.Time()) > maxSelfSignedAge+jose.Skew {
		return fault.New(fault.Unauthenticated, "token-expired", `the JWT's "iat" is more than %s ago; sign a new one`, maxSelfSignedAge)
	}
	if claims.Expires.Time().Sub(claims.IssuedAt.Time()) > maxSelfSignedLifetime {
		return fmt.Errorf(`the JWT's "exp" is more than %s after its "iat"`, maxSelfSignedLifetime)
	}
	return nil
}
