package webid

import (
	"crypto"
	"encoding/hex"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/multikey"
)

const didKey = "did:key:"

// Key is a public key that can be put in a profile.
type Key struct {
	public crypto.PublicKey
	// idPrefix begins the fragment of the id that the key's entry gets, as in
	// #passkey-1.
	idPrefix string
	// multibase is set for a Multikey, and did if the profile is to name the key's DID too.
	multibase, did string
	// algorithm, if set, is the only one that a JsonWebKey is for.
	algorithm jose.Algorithm
}

// NostrKey returns the key whose x coordinate is given.
func NostrKey(x [32]byte) (Key, error) {
	multibase := multikey.EncodeNostr(x)
	public, err := multikey.Decode(multibase)
	return Key{public: public, idPrefix: "nostr-key", multibase: multibase, did: didNostr + hex.EncodeToString(x[:])}, err
}

// ParseKey reads a did:key identifier or a public JWK.
func ParseKey(text string) (Key, error) {
	text = strings.TrimSpace(text)
	if multibase, ok := strings.CutPrefix(text, didKey); ok {
		public, err := multikey.Decode(multibase)
		return Key{public: public, idPrefix: "did-key", multibase: multibase, did: text}, err
	}
	if strings.HasPrefix(text, "{") {
		public, err := jose.ParseJWK([]byte(text))
		if err == nil {
			_, err = jose.ReadPurpose([]byte(text), public)
		}
		return Key{public: public, idPrefix: "key"}, err
	}
	return Key{}, errors.New("not a did:key identifier or a JWK")
}

// Passkey returns the public key of a WebAuthn credential, given as a JWK.
func Passkey(jwk []byte) (Key, error) {
	public, err := jose.ParseJWK(jwk)
	return Key{public: public, idPrefix: "passkey"}, err
}

// Nostr returns the x coordinate of a secp256k1 key.
func (k Key) Nostr() (x [32]byte, ok bool) { return jose.NostrKey(k.public) }

// Same reports whether both are one key, however they are written.
func (k Key) Same(other Key) bool { return sameKey(k.public, other.public) }

// Fingerprint is a short text that is equal for two keys if they are the Same.
type Fingerprint string

// Fingerprint is "" for the key of an entry that cannot be read.
func (k Key) Fingerprint() Fingerprint {
	if k.public == nil {
		return ""
	}
	return Fingerprint(jose.Fingerprint(k.public))
}

// Entry is a key as a profile lists it.
type Entry struct {
	// ID is the entry's URL, or the DID of a Nostr key that only sameAs names.
	ID  string
	Key Key
	// Authenticates reports whether the entry is under authentication, usable or not.
	Authenticates bool
	// Revoked is zero unless a revocation has taken effect. If its date cannot be read, it
	// is the start of 1970.
	Revoked time.Time
	// RevokedForGood is set if a revocation date that can be read has passed. A mistake such
	// as "revoked": false shuts the key out too, but may be undone.
	RevokedForGood bool
	// Until is when the entry expires or its key is revoked, or zero for never.
	Until time.Time
	// Err says why the key cannot authenticate, if it cannot.
	Err error
}

// Entries lists the profile's keys as they are at that time.
func (p *Profile) Entries(now time.Time) []Entry {
	var entries []Entry
	for i := range p.methods {
		m := &p.methods[i]
		entry := Entry{ID: m.id, Key: Key{public: m.key}, Authenticates: m.authenticates, Until: p.until(m), Err: p.usable(m, now)}
		if hasPassed(m.revokedOn, now) {
			entry.Revoked, entry.RevokedForGood = m.revokedOn, true
		} else if m.isRevoked(now) {
			entry.Revoked = m.revoked
		}
		entries = append(entries, entry)
	}
	for _, x := range p.sameAs {
		key, err := NostrKey(x)
		if err == nil && !slices.ContainsFunc(entries, func(e Entry) bool { return e.Key.Same(key) }) {
			entries = append(entries, Entry{ID: key.did, Key: key})
		}
	}
	return entries
}

func (p *Profile) until(m *method) time.Time {
	return slices.MinFunc([]time.Time{m.expires, p.revocationOf(m)}, compareEnds)
}

// revocationOf returns the earliest revocation in any entry of m's key, or zero for never.
func (p *Profile) revocationOf(m *method) (end time.Time) {
	for i := range p.methods {
		if other := &p.methods[i]; compareEnds(other.revoked, end) < 0 && other.sameKey(m) {
			end = other.revoked
		}
	}
	return end
}

// compareEnds orders times of which the zero one means never.
func compareEnds(a, b time.Time) int {
	switch {
	case a.IsZero() == b.IsZero():
		return a.Compare(b)
	case a.IsZero():
		return 1
	}
	return -1
}

// jwk encodes the key as a public JWK.
func (k Key) jwk() string {
	plain := string(jose.EncodeJWK(k.public))
	if k.algorithm == "" {
		return plain
	}
	return `{"alg":"` + string(k.algorithm) + `",` + plain[1:]
}
