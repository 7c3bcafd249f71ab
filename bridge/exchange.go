package bridge

import (
	"net/http"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/webid"
)

// TokenType says what kind of credential is offered in a token exchange (RFC 8693).
type TokenType string

// The types that VerifySubject takes.
const (
	// SelfSignedJWT is a credential of the LWS CID and did:key suites.
	SelfSignedJWT TokenType = "urn:ietf:params:oauth:token-type:jwt"
	// IDToken is a credential of the LWS OpenID suite.
	IDToken TokenType = "urn:ietf:params:oauth:token-type:id_token"
)

// Subject is the identity that a credential in a token exchange proves.
type Subject struct {
	ID, Client, Issuer string
	// Key is the id of the profile key that signed the credential, and Grant that of
	// the sign-in at this server that it came from. At most one is set. They let this
	// server notice later that the key was removed or the sign-in ended.
	Key, Grant string
	// With Key, Fingerprint identifies the key itself, since another may later get its id.
	// Version is that of the History just after the key was checked.
	Fingerprint webid.Fingerprint
	Version     int64
}

// VerifySubject checks a credential that r, whose public URL is url, offers in
// a token exchange. Its errors are those of Authenticate.
func (a *Authenticator) VerifySubject(r *http.Request, url, compact string, kind TokenType) (subject Subject, err error) {
	token, err := jose.Parse(compact)
	switch {
	case err != nil:
	case kind == SelfSignedJWT && slices.Contains(a.options.Schemes, LWSCID):
		subject = Subject{ID: token.Claims.Subject, Client: token.Claims.ClientID, Key: token.Header.KeyID}
		subject.Fingerprint, err = a.checkSelfSigned(r.Context(), token, url)
	case kind == IDToken && slices.Contains(a.options.Schemes, SolidOIDC):
		subject = Subject{ID: token.Claims.Subject, Client: token.Claims.AuthorizedParty}
		if token.Claims.Issuer == a.options.URL {
			subject.Grant = token.Claims.Grant
		}
		err = a.checkIDToken(r, url, token, compact)
	default:
		err = fault.New(fault.Unauthenticated, "wrong-token-type", "this server does not take a subject token of type %q", kind)
	}
	if err != nil {
		return Subject{}, a.classify(Bearer, url, err)
	}
	if subject.Issuer = token.Claims.Issuer; subject.Key != "" {
		subject.Version, err = a.profilesVersion(r.Context())
	}
	return subject, err
}

// checkIDToken follows LWS10-OpenID. The token must be addressed to this server or
// bound to its holder's key. Otherwise any site that the user signs in to could
// present the token here.
func (a *Authenticator) checkIDToken(r *http.Request, url string, token *jose.Token, compact string) error {
	claims := &token.Claims
	forUs := func(audience string) bool {
		return strings.TrimSuffix(audience, "/") == a.options.URL || (audience == solidAudience && claims.Confirmation != nil)
	}
	switch {
	case token.Header.Type != "" && !token.Header.Is("jwt"), claims.AuthorizedParty == "":
		return fault.New(fault.Unauthenticated, "wrong-token-type", `that is not an ID token with the client in "azp"`)
	case !slices.ContainsFunc(claims.Audience, forUs):
		return fault.New(fault.Unauthenticated, "wrong-audience", `the ID token's "aud" must hold %s, or hold "solid" in a token that is bound by DPoP`, a.options.URL)
	}
	markUsed, err := a.checkProof(r, url, token, compact)
	if err != nil {
		return err
	}
	profile, err := a.profileOf(r.Context(), "sub", claims.Subject)
	if err != nil {
		return err
	}
	if err := checkProvider(profile, claims.Issuer); err != nil {
		return err
	}
	if err := a.checkDatesAndSignature(r.Context(), token); err != nil {
		return err
	}
	if _, err := a.attachGrant(r.Context(), token, Agent{}); err != nil {
		return err
	}
	return markUsed()
}

func checkProvider(profile *webid.Profile, issuer string) error {
	if !profile.NamesProvider(issuer) {
		return fault.New(fault.Unauthenticated, "issuer-not-trusted", "the profile of %s has no lws:OpenIdProvider service at %s", profile.ID(), issuer)
	}
	return nil
}
