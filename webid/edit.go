package webid

import (
	"cmp"
	"errors"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/keys/multikey"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// ErrRevoked means that a key cannot be added, because the profile revokes it.
var ErrRevoked = errors.New("the key was revoked, and a revoked key is never trusted again; make a new one")

// AddKey lists a key under authentication in g, the profile of id, and links its
// DID. It only adds, and a second call adds nothing.
func AddKey(g *rdf.Graph, id ID, key Key, now time.Time) error {
	return Names(nil).AddKey(g, id, key, now)
}

// AddKey is the function AddKey, except that a new entry gets a name that n has not had.
func (n Names) AddKey(g *rdf.Graph, id ID, key Key, now time.Time) error {
	me, profile := rdf.IRI(string(id)), FromGraph(id, g)
	if slices.ContainsFunc(profile.methods, func(m method) bool { return m.isRevoked(now) && sameKey(m.key, key.public) }) {
		return ErrRevoked
	}
	if key.did != "" {
		alsoKnownAs.add(g, me, rdf.IRI(key.did))
	}
	if strings.HasPrefix(key.did, didNostr) {
		sameAs.add(g, me, rdf.IRI(key.did))
	}
	if profile.DeclaresKey(key, now) != nil {
		if entry := n.addEntry(g, id, key); strings.HasPrefix(key.did, didKey) {
			assertionMethod.add(g, me, entry)
		}
	}
	return nil
}

// addEntry describes the key under a new id.
func (n Names) addEntry(g *rdf.Graph, id ID, key Key) rdf.Term {
	entry := n.unusedID(g, id, cmp.Or(key.idPrefix, "key"))
	describeEntry(g, rdf.IRI(string(id)), entry, key)
	return entry
}

func describeEntry(g *rdf.Graph, me, entry rdf.Term, key Key) {
	if key.multibase != "" {
		rdfType.add(g, entry, rdf.IRI(ns.Sec+"Multikey"))
		publicKeyMultibase.add(g, entry, rdf.Typed(key.multibase, ns.Sec+"multibase"))
	} else {
		rdfType.add(g, entry, rdf.IRI(ns.Sec+"JsonWebKey"))
		publicKeyJwk.add(g, entry, rdf.Typed(key.jwk(), ns.RDF+"JSON"))
	}
	controller.add(g, entry, me)
	verificationMethod.add(g, me, entry)
	authentication.add(g, me, entry)
}

// addDate leaves out the zero time, which means never.
func (p property) addDate(g *rdf.Graph, entry rdf.Term, date time.Time) {
	if !date.IsZero() {
		p.add(g, entry, rdf.Typed(date.Format(time.RFC3339), ns.XSD+"dateTime"))
	}
}

// RevokeKey removes every entry of a key from authentication, and removes the key's
// DIDs from sameAs and alsoKnownAs. The entries stay in the profile, with the date of
// the revocation.
func RevokeKey(g *rdf.Graph, id ID, key Key, now time.Time) { Names(nil).RevokeKey(g, id, key, now) }

// RevokeKey is the function RevokeKey, except that a key without an entry gets one under
// a name that n has not had.
func (n Names) RevokeKey(g *rdf.Graph, id ID, key Key, now time.Time) {
	me := rdf.IRI(string(id))
	var entries []rdf.Term
	for _, node := range slices.Concat(verificationMethod.of(g, me), authentication.of(g, me)) {
		if listed, err := keyMaterial(g, node); err == nil && sameKey(listed, key.public) {
			entries = append(entries, node)
		}
	}
	if len(entries) == 0 {
		entries = append(entries, n.addEntry(g, id, key))
	}
	for _, entry := range entries {
		authentication.remove(g, me, entry)
		assertionMethod.remove(g, me, entry)
		if !slices.Contains(verificationMethod.of(g, me), entry) {
			verificationMethod.add(g, me, entry)
		}
		if date, mistyped := readDates(revoked.of(g, entry)); mistyped || !hasPassed(date, now) {
			revoked.remove(g, entry, revoked.of(g, entry)...)
			revoked.addDate(g, entry, now.UTC())
		}
	}
	key.removeDIDs(g, me, sameAs)
	key.removeDIDs(g, me, alsoKnownAs)
}

// UnlinkKey removes a key's DID from sameAs, so that no two-way link can prove the WebID for it.
func UnlinkKey(g *rdf.Graph, id ID, key Key) { key.removeDIDs(g, rdf.IRI(string(id)), sameAs) }

func (k Key) removeDIDs(g *rdf.Graph, subject rdf.Term, link property) {
	link.remove(g, subject, slices.DeleteFunc(link.of(g, subject), func(did rdf.Term) bool { return !k.isNamedBy(did.Value) })...)
}

func (k Key) isNamedBy(did string) bool {
	multibase, ok := strings.CutPrefix(did, didKey)
	if digits, isNostr := strings.CutPrefix(did, didNostr); isNostr {
		multibase, ok = "fe70102"+strings.ToLower(digits), true
	}
	named, err := multikey.Decode(multibase)
	return ok && err == nil && sameKey(named, k.public)
}

// NameIssuer names an OpenID provider as an issuer for id, in the forms of both
// Solid-OIDC and LWS. It only adds, and a second call adds nothing.
func NameIssuer(g *rdf.Graph, id ID, issuer string) {
	me, profile := rdf.IRI(string(id)), FromGraph(id, g)
	if !profile.NamesIssuer(issuer) {
		oidcIssuer.add(g, me, rdf.IRI(issuer))
	}
	if !profile.NamesProvider(issuer) {
		entry := Names(nil).unusedID(g, id, "oidc")
		service.add(g, me, entry)
		rdfType.add(g, entry, openIDProvider)
		serviceEndpoint.add(g, entry, rdf.IRI(issuer))
	}
}
