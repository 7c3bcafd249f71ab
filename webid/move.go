package webid

import (
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

// ParseGraph is like Parse, but returns the document's triples for editing.
func ParseGraph(id ID, mediaType string, body []byte) (*rdf.Graph, error) {
	return graphOf(id.Document(), mediaType, body)
}

// Move rewrites g, the profile of id, for a new location by passing each term through
// rename. Issuer URLs are not renamed: each stays as it is if keep accepts it, and is
// removed otherwise. Move returns the removed issuers.
func Move(g *rdf.Graph, id ID, rename func(rdf.Term) rdf.Term, keep func(issuer string) bool) (dropped []string) {
	me := rdf.IRI(string(id))
	providers := slices.DeleteFunc(service.of(g, me), func(entry rdf.Term) bool { return !slices.Contains(rdfType.of(g, entry), openIDProvider) })
	var moved []rdf.Triple
	var retired []rdf.Term
	for _, t := range slices.Collect(g.All()) {
		next := rdf.Triple{S: rename(t.S), P: rename(t.P), O: rename(t.O)}
		isEndpoint := slices.Contains(serviceEndpoint, t.P) && slices.Contains(providers, t.S)
		if isEndpoint || slices.Contains(oidcIssuer, t.P) {
			next.O = t.O
			if issuer := strings.TrimSuffix(t.O.Value, "/"); !keep(issuer) {
				g.Remove(t)
				if dropped = append(dropped, issuer); isEndpoint {
					retired = append(retired, next.S)
				}
				continue
			}
		}
		if next != t {
			g.Remove(t)
			moved = append(moved, next)
		}
	}
	for _, t := range moved {
		g.Add(t)
	}
	for _, entry := range retired {
		if len(serviceEndpoint.of(g, entry)) == 0 {
			service.remove(g, rename(me), entry)
			rdfType.remove(g, entry, openIDProvider)
		}
	}
	slices.Sort(dropped)
	return slices.Compact(dropped)
}
