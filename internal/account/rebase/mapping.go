// Package rebase rewrites the IRIs in documents that move to other URLs.
package rebase

import (
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

// Mapping maps old IRIs to new ones. A key that ends in a slash matches everything below it. A
// key with a fragment matches only itself. Any other key matches a document with any fragment
// or query. The most specific key wins.
type Mapping map[string]string

// maxDepth is the most slashes that a key may have. It limits the work for one IRI.
const maxDepth = 32

// IRI returns where iri moves to, or iri itself if it does not move.
func (m Mapping) IRI(iri string) string {
	if to, ok := m[iri]; ok {
		return to
	}
	document := iri
	if end := strings.IndexAny(iri, "?#"); end >= 0 {
		document = iri[:end]
	}
	if to, ok := m[document]; ok {
		return to + iri[len(document):]
	}
	moved := iri
	for end, depth := 0, 0; depth < maxDepth; depth++ {
		step := strings.IndexByte(document[end:], '/')
		if step < 0 {
			break
		}
		end += step + 1
		if to, ok := m[document[:end]]; ok {
			moved = to + iri[end:]
		}
	}
	return moved
}

// Term maps an IRI or a literal's datatype. A literal's text is never changed.
func (m Mapping) Term(t rdf.Term) rdf.Term {
	switch {
	case t.Kind == rdf.KindIRI:
		t.Value = m.IRI(t.Value)
	case t.Datatype != "":
		t.Datatype = m.IRI(t.Datatype)
	}
	return t
}

func (m Mapping) apply(g *rdf.Graph) {
	var from, to []rdf.Triple
	for t := range g.All() {
		if moved := (rdf.Triple{S: m.Term(t.S), P: m.Term(t.P), O: m.Term(t.O)}); moved != t {
			from, to = append(from, t), append(to, moved)
		}
	}
	for _, t := range from {
		g.Remove(t)
	}
	for _, t := range to {
		g.Add(t)
	}
}

// Equal reports whether two graphs have the same triples. Blank nodes are compared by label,
// which works because the parser labels two texts of the same structure alike.
func Equal(a, b *rdf.Graph) bool {
	for t := range a.All() {
		if !b.Has(t) {
			return false
		}
	}
	return a.Len() == b.Len()
}
