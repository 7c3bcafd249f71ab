package bridge

import (
	"fmt"
	"slices"
	"strings"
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
