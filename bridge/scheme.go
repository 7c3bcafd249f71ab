package bridge

import (
	"slices"

	"github.com/nostrpod/nostrpod/internal/base/choice"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

// Scheme names a kind of credential.
type Scheme string

// The schemes.
const (
	// SolidOIDC is an access token from an issuer that the WebID names.
	SolidOIDC Scheme = "solid-oidc"
	// LWSCID is a JWT signed with a key in the subject's WebID profile, or with its did:key.
	LWSCID Scheme = "lws-cid"
	// NIP98 is a Nostr event that signs one request.
	NIP98 Scheme = "nip98"
	// Bearer is a token that this server issued for a password or in a token exchange.
	Bearer Scheme = "bearer"
	// WebIDTLS is a client certificate. It counts only without an Authorization header.
	WebIDTLS Scheme = "webid-tls"
)

var (
	defaultSchemes = []Scheme{SolidOIDC, LWSCID, NIP98, Bearer}
	allSchemes     = slices.Concat(defaultSchemes, []Scheme{WebIDTLS})
)

// UnmarshalText reads a scheme's name, in any letter case.
func (s *Scheme) UnmarshalText(text []byte) error { return choice.Read(s, text, allSchemes...) }

// httpName is the scheme's first word in a challenge.
func (s Scheme) httpName() string {
	switch s {
	case SolidOIDC:
		return "DPoP"
	case NIP98:
		return "Nostr"
	case WebIDTLS:
		return "WebID-TLS"
	default:
		return "Bearer"
	}
}

// schemeOf picks the scheme from the credential's form alone, so that a credential
// that fails in one scheme is never tried in another.
func schemeOf(name, token string) Scheme {
	switch {
	case name == "nostr":
		return NIP98
	case name == "dpop":
		return SolidOIDC
	case name != "bearer":
		return ""
	case !jose.LooksLikeJWT(token):
		return Bearer
	}
	switch jwt, err := jose.Parse(token); {
	case err != nil, jwt.Claims.Issuer == jwt.Claims.Subject:
		return LWSCID
	case jwt.Claims.WebID != "":
		return SolidOIDC
	case jwt.Header.Is(accessTokenType):
		return Bearer
	}
	return LWSCID
}
