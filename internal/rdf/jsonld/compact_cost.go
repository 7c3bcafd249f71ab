package jsonld

import (
	"slices"

	"github.com/piprate/json-gold/ld"
)

// To compact, json-gold rebuilds its index of all terms wherever a scoped context starts or ends,
// and searches all terms for each IRI. The unit of work is indexing one term.
const (
	maxCompactContext   = 64 << 10 // bytes
	maxCompactWork      = 200_000
	searchesPerIndexing = 20
)

// scopes counts the places in expanded nodes where the active context changes.
type scopes struct {
	scoped          map[string]bool // the IRIs of terms that come with a context
	everywhere      bool            // the context is too complex to analyze, so every term counts as scoped
	changes, values float64
}

func checkCompactWork(nodes []Object, active *ld.Context, a *analysis) error {
	s, known := scopes{scoped: map[string]bool{}}, 0
	for name, definition := range active.TermDefinitions {
		if definition != nil && definition.HasContext {
			s.scoped[definition.ID] = true
			if len(a.scoped[name]) == 1 {
				known++
			}
		}
	}
	s.everywhere = known < len(a.scoped) || a.terms["@propagate"]
	for _, node := range nodes {
		s.count(node, false)
	}
	terms := float64(len(a.terms)) * (1 + (float64(a.longest)+a.total.growth)/usualIRI)
	if terms*(1+s.changes+s.values/searchesPerIndexing) > maxCompactWork {
		return refuse(TooLarge, "applying the context takes more than the limit of %d steps", maxCompactWork)
	}
	return nil
}

func (s *scopes) count(object Object, changed bool) {
	types := items(object["@type"])
	s.values += float64(len(types))
	isScoped := func(name any) bool {
		iri, _ := name.(string)
		return s.everywhere || s.scoped[iri]
	}
	for _, class := range types {
		if isScoped(class) {
			s.changes++
		}
	}
	if changed {
		s.changes++
	}
	typed := slices.ContainsFunc(types, isScoped)
	for key, values := range object {
		list, _ := values.([]any)
		for _, value := range list {
			if inner, ok := value.(Object); ok {
				_, literal := inner["@value"]
				s.count(inner, isScoped(key) || key == "@list" && changed || typed && !literal)
			}
		}
	}
}
