package webid

import (
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

// maxIdentities bounds the work that one document can cause.
const maxIdentities = 16

// Identities returns the profiles of the first 16 WebIDs in the document at url that
// somebody could authenticate as, because they have a key, an issuer or a link to a
// Nostr key.
func Identities(url, mediaType string, body []byte) (profiles []*Profile) {
	g, err := graphOf(url, mediaType, body)
	if err != nil {
		return nil
	}
	proving := slices.Concat(authentication, oidcIssuer, certKey)
	for t := range g.All() {
		proves := slices.Contains(proving, t.P) || slices.Contains(sameAs, t.P) && strings.HasPrefix(t.O.Value, didNostr) ||
			slices.Contains(service, t.P) && slices.ContainsFunc(rdfType, func(p rdf.Term) bool { return g.Has(rdf.Triple{S: t.O, P: p, O: openIDProvider}) })
		id := ID(t.S.Value)
		if !proves || id.Document() != url || slices.ContainsFunc(profiles, func(p *Profile) bool { return p.id == id }) {
			continue
		}
		if profiles = append(profiles, readProfile(id, url, g)); len(profiles) == maxIdentities {
			break
		}
	}
	return profiles
}
