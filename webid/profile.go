package webid

import (
	"crypto"
	"crypto/sha256"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// maxEntries bounds each list that is read from a profile. A profile with more keys
// than this proves nothing, because cutting the list could drop a revocation.
const maxEntries = 100

// ErrNotListed means that a profile has no entry for a key.
var ErrNotListed = errors.New("the profile does not list the key")

// Profile is what a document says of one WebID's identity. It never changes.
type Profile struct {
	id       ID
	document string
	// err, unless nil, is why the profile proves nothing.
	err      error
	methods  []method
	sameAs   [][32]byte
	identity [sha256.Size]byte
	about    About
	trusted
}

// FromGraph reads what g, the document at id's URL, says of id.
func FromGraph(id ID, g *rdf.Graph) *Profile { return readProfile(id, id.Document(), g) }

// readProfile reads what g says of id. document is the URL at which g was found,
// after redirects.
func readProfile(id ID, document string, g *rdf.Graph) *Profile {
	subject := rdf.IRI(string(id))
	p := &Profile{id: id, document: document, identity: (&fingerprinter{g: g}).identity(subject)}
	if len(g.About(subject)) == 0 {
		p.err = fmt.Errorf("the document says nothing of %s; its id must be exactly that", id)
		return p
	}
	if p.methods, p.err = p.readMethods(g, subject); p.err != nil {
		return p
	}
	p.trusted, p.about = readTrusted(g, subject), readAbout(g, subject)
	for _, other := range sameAs.of(g, subject) {
		if key, ok := linkedKey(other); ok && len(p.sameAs) < maxEntries {
			p.sameAs = append(p.sameAs, key)
		}
	}
	return p
}

// linkedKey reads the Nostr key in a value of sameAs. A context without "@type": "@id" makes
// the DID a string and not an IRI. It clearly means the same, so both are accepted.
func linkedKey(value rdf.Term) (_ [32]byte, ok bool) {
	return jose.NostrKeyAfter(didNostr, value.Value)
}

// ID is the WebID that was asked about.
func (p *Profile) ID() ID { return p.id }

// Err says why the document is not a usable profile of its WebID, or is nil if it is.
func (p *Profile) Err() error { return p.err }

// Identity is a hash of all that SameIdentity compares.
type Identity [sha256.Size]byte

// Identity returns a hash with which to compare the profile to a later version,
// without keeping the whole profile.
func (p *Profile) Identity() Identity { return p.identity }

// SameIdentity reports whether both have the same keys, controller, links and
// issuers. If so, replacing one by the other does not change who can act as the
// WebID.
func (p *Profile) SameIdentity(other *Profile) bool { return p.identity == other.identity }

// NostrKeys returns every Nostr key that is listed, usable or not, or named by sameAs.
func (p *Profile) NostrKeys() [][32]byte {
	var keys [][32]byte
	for _, m := range p.methods {
		if m.nostr != nil && !slices.Contains(keys, *m.nostr) {
			keys = append(keys, *m.nostr)
		}
	}
	for _, key := range p.sameAs {
		if !slices.Contains(keys, key) {
			keys = append(keys, key)
		}
	}
	return keys
}

// Declares returns nil if the Nostr key may authenticate as the WebID at that
// time, ErrNotListed if it has no entry, and otherwise what is wrong with one.
func (p *Profile) Declares(key [32]byte, now time.Time) error {
	return p.declares(func(m *method) bool { return m.isNostrKey(key) }, now)
}

// DeclaresKey is Declares for a key of any kind.
func (p *Profile) DeclaresKey(key Key, now time.Time) error {
	return p.declares(func(m *method) bool { return sameKey(m.key, key.public) }, now)
}

func (p *Profile) declares(wanted func(*method) bool, now time.Time) error {
	refusal := ErrNotListed
	for i := range p.methods {
		if m := &p.methods[i]; wanted(m) {
			if refusal = p.usable(m, now); refusal == nil {
				break
			}
		}
	}
	return refusal
}

// SameAs reports whether the WebID is owl:sameAs or schema:sameAs the key's DID.
func (p *Profile) SameAs(key [32]byte) bool { return slices.Contains(p.sameAs, key) }

// Withdrawn returns an error if an entry for the Nostr key is revoked or expired.
func (p *Profile) Withdrawn(key [32]byte, now time.Time) error {
	for i := range p.methods {
		if m := &p.methods[i]; m.isNostrKey(key) {
			if err := m.withdrawn(now); err != nil {
				return err
			}
		}
	}
	return nil
}

// AuthenticationKey returns the key that a JWT's kid names, if it may authenticate
// with the JWT's alg at that time. The kid is a URL, a #fragment or a bare fragment.
// Where no signature is to be checked, alg is "".
func (p *Profile) AuthenticationKey(kid, alg string, now time.Time) (crypto.PublicKey, error) {
	if p.err != nil {
		return nil, p.err
	}
	fragment := "#" + strings.TrimPrefix(kid, "#")
	for i := range p.methods {
		if m := &p.methods[i]; m.id == kid || m.id == p.document+fragment || m.id == p.id.Document()+fragment {
			err := p.usable(m, now)
			if err == nil && alg != "" {
				err = m.purpose.Allows(jose.Algorithm(alg))
			}
			if err != nil {
				return nil, err
			}
			return m.key, nil
		}
	}
	return nil, fmt.Errorf("%w %q; the kid must be the id of an entry under authentication", ErrNotListed, kid)
}

// usable returns why m cannot authenticate at that time, or nil. Revoking any entry
// of a key revokes them all, because they share the secret that leaked.
func (p *Profile) usable(m *method, now time.Time) error {
	for i := range p.methods {
		if other := &p.methods[i]; other.isRevoked(now) && other.sameKey(m) {
			return other.withdrawn(now)
		}
	}
	if err := m.withdrawn(now); err != nil {
		return err
	}
	return m.err
}
