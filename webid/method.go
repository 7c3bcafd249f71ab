package webid

import (
	"crypto"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/multikey"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// method is a verification method: one entry for a key.
type method struct {
	id    string
	key   crypto.PublicKey
	nostr *[32]byte
	// authenticates is set if the entry is listed under authentication.
	authenticates bool
	// purpose is what a JWK says its key may be used for.
	purpose jose.Purpose
	// A zero time means never.
	expires, revoked time.Time
	// revokedOn is like revoked, but leaves out the dates that cannot be read.
	revokedOn time.Time
	// err, unless nil, is why the entry cannot authenticate at any time.
	err error
}

var errTooManyKeys = fmt.Errorf("the profile lists more than %d keys", maxEntries)

// readMethods reads the subject's entries for keys. It includes a key that is listed
// only for another use if that entry is revoked, expires or exposes its secret,
// because those affect the key wherever it is listed.
func (p *Profile) readMethods(g *rdf.Graph, subject rdf.Term) (methods []method, err error) {
	authenticators := authentication.of(g, subject)
	listed := slices.Concat(authenticators, verificationMethod.of(g, subject))
	for _, use := range otherUses {
		for _, node := range use.of(g, subject) {
			if len(revoked.of(g, node))+len(expires.of(g, node)) > 0 || exposesSecret(g, node) {
				listed = append(listed, node)
			}
		}
	}
	var seen []rdf.Term
	for i, node := range listed {
		if slices.Contains(seen, node) {
			continue
		}
		if seen = append(seen, node); len(seen) > maxEntries {
			return nil, errTooManyKeys
		}
		m := p.readMethod(g, node, i < len(authenticators))
		if exposesSecret(g, node) {
			return nil, fmt.Errorf("the key %s is given with its secret, so anyone could sign with it; list only the public part of a key whose secret nobody has seen", m.id)
		}
		methods = append(methods, m)
	}
	return methods, nil
}

func exposesSecret(g *rdf.Graph, node rdf.Term) bool {
	return len(secretKeyMultibase.of(g, node))+len(secretKeyJwk.of(g, node)) > 0 ||
		slices.ContainsFunc(publicKeyJwk.of(g, node), func(jwk rdf.Term) bool { return jose.HoldsSecret([]byte(jwk.Value)) })
}

// readMethod checks one entry by CID 1.0, 3.3, except that the controller must be the
// WebID and not the document's URL.
func (p *Profile) readMethod(g *rdf.Graph, node rdf.Term, authenticates bool) method {
	m := method{id: "without an id", authenticates: authenticates, expires: earliest(expires.of(g, node)), revoked: earliest(revoked.of(g, node))}
	m.revokedOn, _ = readDates(revoked.of(g, node))
	named := node.Kind == rdf.KindIRI && len(node.Value) <= maxIRI
	if named {
		m.id = strings.Clone(node.Value) // A substring would keep the whole document in memory.
	}
	var err error
	if m.key, err = keyMaterial(g, node); err == nil {
		if x, ok := jose.NostrKey(m.key); ok {
			m.nostr = &x
		}
		if jwks := publicKeyJwk.of(g, node); len(jwks) > 0 {
			m.purpose, err = jose.ReadPurpose([]byte(jwks[0].Value), m.key)
			m.purpose.KeyID = "" // The entry's id names the key, and a kid may be of any length.
		}
	}
	switch home := withoutFragment(m.id); {
	case !named:
		err = errors.New("give it an id, such as #key-1")
	case home != p.document && home != p.id.Document():
		err = errors.New("its id lies in another document; describe the key in the profile itself")
	case err != nil:
	case len(rdfType.of(g, node)) == 0:
		err = errors.New("it has no type; use Multikey or JsonWebKey")
	case !slices.Equal(slices.Compact(controller.of(g, node)), []rdf.Term{rdf.IRI(string(p.id))}):
		err = fmt.Errorf("its controller must be %s", p.id)
	case !authenticates:
		err = errors.New("it is not listed under authentication")
	}
	if err != nil {
		m.err = fmt.Errorf("the key %s cannot be used: %w", m.id, err)
	}
	return m
}

// keyMaterial returns an entry's public key. It accepts the same key given as both
// multibase and JWK, which CID forbids but JavaScriptSolidServer writes.
func keyMaterial(g *rdf.Graph, node rdf.Term) (crypto.PublicKey, error) {
	multibases, jwks := publicKeyMultibase.of(g, node), publicKeyJwk.of(g, node)
	if len(multibases) > 1 || len(jwks) > 1 {
		return nil, errors.New("it holds several keys")
	}
	var keys []crypto.PublicKey
	for _, value := range multibases {
		key, err := multikey.Decode(value.Value)
		if err != nil {
			return nil, fmt.Errorf("publicKeyMultibase: %w", err)
		}
		keys = append(keys, key)
	}
	for _, value := range jwks {
		key, err := jose.ParseJWK([]byte(value.Value))
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	switch {
	case len(keys) == 0:
		return nil, errors.New("it has no publicKeyMultibase (type Multikey) or publicKeyJwk (type JsonWebKey)")
	case len(keys) == 2 && !sameKey(keys[0], keys[1]):
		return nil, errors.New("its publicKeyMultibase and publicKeyJwk differ")
	}
	return keys[0], nil
}

func sameKey(a, b crypto.PublicKey) bool {
	if x, ok := jose.NostrKey(a); ok {
		y, ok := jose.NostrKey(b)
		return ok && x == y
	}
	key, ok := a.(interface{ Equal(crypto.PublicKey) bool })
	return ok && key.Equal(b)
}

// readDates returns the earliest of the dates that can be read, and whether any cannot.
func readDates(dates []rdf.Term) (first time.Time, mistyped bool) {
	for _, date := range dates {
		at, err := time.Parse(time.RFC3339, strings.TrimSpace(date.Value))
		if err != nil || at.IsZero() {
			mistyped = true
		} else if first.IsZero() || at.Before(first) {
			first = at
		}
	}
	return first, mistyped
}

// earliest returns the earliest of dates. One that cannot be parsed counts as long
// past, so that a mistyped revocation still revokes.
func earliest(dates []rdf.Term) time.Time {
	first, mistyped := readDates(dates)
	if mistyped {
		return time.Unix(0, 0)
	}
	return first
}

func (m *method) isNostrKey(key [32]byte) bool { return m.nostr != nil && *m.nostr == key }

func (m *method) sameKey(other *method) bool { return sameKey(m.key, other.key) }

func (m *method) isRevoked(now time.Time) bool { return hasPassed(m.revoked, now) }

func hasPassed(date, now time.Time) bool { return !date.IsZero() && !now.Before(date) }

func (m *method) withdrawn(now time.Time) error {
	switch {
	case m.isRevoked(now):
		return fmt.Errorf("the key %s is revoked since %s", m.id, m.revoked.UTC().Format(time.RFC3339))
	case hasPassed(m.expires, now):
		return fmt.Errorf("the key %s expired at %s", m.id, m.expires.UTC().Format(time.RFC3339))
	}
	return nil
}
