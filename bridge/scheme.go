package bridge

import (
	"fmt"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/jose"
)

// Scheme names a kind of credential.
type Scheme string

// The schemes.
const (
	// LWSCID is a JWT signed with a key in the subject's WebID profile.
	LWSCID Scheme = "lws-cid"
	// NIP98 is a Nostr event that signs one request.
	NIP98 Scheme = "nip98"
	// Bearer is an opaque token that this server issued.
	Bearer Scheme = "bearer"
)

// defaultSchemes is every scheme, in order of preference.
var defaultSchemes = []Scheme{LWSCID, NIP98, Bearer}

// UnmarshalText reads a scheme's name, in any letter case.
func (s *Scheme) UnmarshalText(text []byte) error {
	scheme := Scheme(strings.ToLower(strings.TrimSpace(string(text))))
	if !slices.Contains(defaultSchemes, scheme) {
		return fmt.Errorf("%q is not one of %v", text, defaultSchemes)
	}
	*s = scheme
	return nil
}

// httpName is the scheme's first word in a header.
func (s Scheme) httpName() string {
	if s == NIP98 {
		return "Nostr"
	}
	return "Bearer"
}

// scheme goes by form alone, so that a failure in one scheme is never tried in another.
func (c credential) scheme() Scheme {
	switch {
	case c.name == "nostr":
		return NIP98
	case c.name == "bearer" && jose.LooksLikeJWT(c.token):
		return LWSCID
	case c.name == "bearer":
		return Bearer
	}
	return ""
}
