package webid

import (
	"crypto/sha256"
	"fmt"
	"iter"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// maxIdentities bounds the work that one document can cause.
const maxIdentities = 16

// Identities returns the profiles of the first 16 WebIDs in the document at url that
// somebody could authenticate as, because they have a key, an issuer or a link to a
// Nostr key. IdentitiesIn has no such bound.
func Identities(url, mediaType string, body []byte) (profiles []*Profile) {
	g, err := graphOf(url, mediaType, body)
	if err != nil {
		return nil
	}
	for id := range provable(g) {
		if id.Document() != url || slices.ContainsFunc(profiles, func(p *Profile) bool { return p.id == id }) {
			continue
		}
		if profiles = append(profiles, readProfile(id, url, g)); len(profiles) == maxIdentities {
			break
		}
	}
	return profiles
}

// IdentitiesIn returns the Identity of every subject of g that has a key, an issuer or a link
// to a Nostr key. Only those whose document is g's can be authenticated as.
func IdentitiesIn(g *rdf.Graph) map[ID]Identity {
	identities, f := map[ID]Identity{}, fingerprinter{g: g}
	for id := range provable(g) {
		if _, seen := identities[id]; !seen {
			identities[id] = f.identity(rdf.IRI(string(id)))
		}
	}
	return identities
}

// OtherListings returns the statements of g, the profile's document, that offer a key as proof
// of a WebID but that the profile does not show. They are the keys and links of each other
// subject for which inDocument is true, and the profile's own links beyond those that are read.
func (p *Profile) OtherListings(g *rdf.Graph, inDocument func(ID) bool) map[Fingerprint][]rdf.Triple {
	listings, entries := map[Fingerprint][]rdf.Triple{}, map[rdf.Term]Fingerprint{}
	for t := range g.All() {
		var key Fingerprint
		own := ID(t.S.Value) == p.id
		if slices.Contains(sameAs, t.P) {
			if x, ok := linkedKey(t.O); ok && (!own || !p.SameAs(x)) {
				key = Fingerprint(jose.NostrFingerprint(x))
			}
		} else if !own && slices.Contains(authentication, t.P) {
			if _, read := entries[t.O]; !read {
				public, _ := keyMaterial(g, t.O) // An entry that cannot be read has no fingerprint.
				entries[t.O] = Key{public: public}.Fingerprint()
			}
			key = entries[t.O]
		}
		if key != "" && t.S.Kind == rdf.KindIRI && inDocument(ID(t.S.Value)) {
			listings[key] = append(listings[key], t)
		}
	}
	return listings
}

// provable yields the subject of each statement that lets somebody authenticate.
func provable(g *rdf.Graph) iter.Seq[ID] {
	proving := slices.Concat(authentication, oidcIssuer, certKey)
	return func(yield func(ID) bool) {
		for t := range g.All() {
			proves := slices.Contains(proving, t.P) || slices.Contains(sameAs, t.P) && strings.HasPrefix(t.O.Value, didNostr) ||
				slices.Contains(service, t.P) && slices.ContainsFunc(rdfType, func(p rdf.Term) bool { return g.Has(rdf.Triple{S: t.O, P: p, O: openIDProvider}) })
			if proves && t.S.Kind == rdf.KindIRI && !yield(ID(t.S.Value)) {
				return
			}
		}
	}
}

// fingerprinter hashes what a graph says about who can act as its subjects.
type fingerprinter struct {
	g *rdf.Graph
	// nodes keeps the work linear when many subjects share one large entry.
	nodes map[rdf.Term][sha256.Size]byte
}

// identity hashes the subject's identityProperties, together with all triples about their values.
func (f *fingerprinter) identity(subject rdf.Term) Identity {
	var lines []string
	for _, property := range identityProperties {
		for _, value := range property.of(f.g, subject) {
			var about [sha256.Size]byte
			if value != subject {
				about = f.node(value)
			}
			lines = append(lines, fmt.Sprintf("%s %s %x", property[0].Value, label(value), about))
		}
	}
	// A subject can be the entry of its own key.
	for _, property := range entryProperties {
		for _, value := range property.of(f.g, subject) {
			lines = append(lines, property[0].Value+" "+label(value))
		}
	}
	return hashLines(lines)
}

func (f *fingerprinter) node(node rdf.Term) [sha256.Size]byte {
	sum, known := f.nodes[node]
	if known {
		return sum
	}
	var lines []string
	for _, t := range f.g.About(node) {
		lines = append(lines, t.P.Value+" "+label(t.O))
	}
	if sum = hashLines(lines); f.nodes == nil {
		f.nodes = map[rdf.Term][sha256.Size]byte{}
	}
	f.nodes[node] = sum
	return sum
}

func label(t rdf.Term) string {
	if t.Kind == rdf.KindBlank {
		return "[]"
	}
	return t.String()
}

func hashLines(lines []string) [sha256.Size]byte {
	slices.Sort(lines)
	return sha256.Sum256(fmt.Appendf(nil, "%q", lines))
}
