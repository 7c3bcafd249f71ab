package jsonld

import (
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

// json-gold cannot be interrupted. Each time a context applies, it copies the active context and
// defines the terms again, and it writes out every IRI in full. So upper bounds on that work and
// that memory are computed first. The unit of work is copying one term, and sums are in floating
// point so that they cannot overflow.
const (
	workToDefine = 4 // for each value in a context

	maxTerms = 10_000 // in one context, whose definitions json-gold follows by recursion
	usualIRI = 128    // bytes; Limits.Values bounds what IRIs up to this length can take
)

// analysis is what all the contexts of a document define, whichever part of it they apply to.
type analysis struct {
	loader      *contextLoader
	visited     map[string]cost  // remote contexts
	terms       map[string]bool  // every name that is defined
	scoped      map[string][]any // the contexts that come with a term
	costs       map[string]cost  // of the costliest context of each term
	longest     int              // of the strings in any context
	builtOn     map[string]bool  // the names that definitions build on
	baseUses    int
	err         error
	setKeys     map[string]bool // @set and its aliases
	misresolved string          // a @base or a @vocab that json-gold would respell

	total         cost
	strings, keys float64
}

// cost is what it takes to apply a context.
type cost struct {
	copies  float64 // of the active context
	defines float64
	growth  float64 // bytes that it can add to the longest IRI
}

func (c cost) plus(d cost) cost {
	return cost{c.copies + d.copies, c.defines + d.defines, c.growth + d.growth}
}

func (c cost) max(d cost) cost {
	return cost{max(c.copies, d.copies), max(c.defines, d.defines), max(c.growth, d.growth)}
}

// analyze loads the contexts of a document, and refuses the document if expanding it could take too
// much work or memory.
func analyze(document any, l *contextLoader) (*analysis, error) {
	a := &analysis{
		loader: l, visited: map[string]cost{}, terms: map[string]bool{}, scoped: map[string][]any{},
		costs: map[string]cost{}, builtOn: map[string]bool{}, setKeys: map[string]bool{"@set": true},
	}
	eachContext(document, a.scanContext)
	if a.err != nil {
		return nil, a.err
	}
	clear(a.visited)
	for name, contexts := range a.scoped {
		for _, context := range contexts {
			a.costs[name] = a.costs[name].max(a.contextCost(context))
		}
	}
	a.addDataCost(document, cost{}, 0)
	active := 8.0
	for name := range a.terms {
		active += sizeOf(name)
	}
	if a.total.copies*active+a.total.defines*workToDefine > float64(l.Steps) {
		return nil, refuse(TooLarge, "applying the contexts takes more than the limit of %d steps for a document of this size; use one @context, at the top", l.Steps)
	}
	longest := float64(a.longest+max(a.longest, len(l.Base))) + a.total.growth
	if max(0, longest-2*usualIRI)*(a.strings+a.total.defines)+a.keys > float64(l.Expansion) {
		return nil, refuse(TooLarge, "with every IRI written out, the document could pass the limit of %s for its size", bytesize.Readable(l.Expansion))
	}
	return a, nil
}

func eachContext(v any, visit func(context any)) {
	switch v := v.(type) {
	case []any:
		for _, item := range v {
			eachContext(item, visit)
		}
	case Object:
		for key, value := range v {
			if key == "@context" {
				visit(value)
			} else {
				eachContext(value, visit)
			}
		}
	}
}

// scanContext records the names in a context, and in every context that it refers to.
func (a *analysis) scanContext(context any) {
	switch context := context.(type) {
	case string:
		if _, seen := a.visited[context]; !seen {
			a.visited[context] = cost{}
			// Ignore a failure here, because this may be part of a JSON literal. If it is a real context,
			// json-gold asks for it and gets the error then.
			parts, _ := a.loader.find(context)
			a.scanContext(parts)
		}
	case []any:
		for _, part := range context {
			a.scanContext(part)
		}
	case Object:
		if len(context) > maxTerms {
			a.err = refuse(FixedLimit, "a context has more than the limit of %d terms", maxTerms)
		}
		a.baseUses += baseUses(context)
		for name, definition := range context {
			a.scanTerm(name, definition)
		}
	}
}

func (a *analysis) scanTerm(name string, definition any) {
	if name == "@import" || name == "@context" {
		a.scanContext(definition)
		return
	}
	a.terms[name] = true
	if id := target(name, definition); a.setKeys[id] {
		a.setKeys[name] = true
	} else if (name == "@base" || name == "@vocab") && misresolved(id) {
		a.misresolved = id
	}
	if scope, ok := asObject(definition)["@context"]; ok {
		a.scoped[name] = append(a.scoped[name], scope)
		a.scanContext(scope)
		if target(name, definition) == "@nest" { // json-gold would ignore the context
			a.err = refuse(Malformed, "a context on %q, an alias of @nest, is not supported", Excerpt(name))
		}
	}
	if prefix, _, compact := strings.Cut(name, ":"); compact {
		a.builtOn[prefix] = true
	}
	for _, ref := range [...]any{target(name, definition), asObject(definition)["@type"], asObject(definition)["@index"]} {
		s, _ := ref.(string)
		if a.longest = max(a.longest, len(s)); s != name {
			prefix, _, _ := strings.Cut(s, ":")
			a.builtOn[prefix], a.builtOn[s] = true, true
		}
	}
}

// target returns the IRI of a term as its definition spells it.
func target(name string, definition any) string {
	for _, v := range [...]any{definition, asObject(definition)["@reverse"], asObject(definition)["@id"]} {
		if s, ok := v.(string); ok {
			return s
		}
	}
	return name
}

// contextCost returns the cost of applying a context once.
func (a *analysis) contextCost(context any) cost {
	c := cost{copies: 1}
	switch context := context.(type) {
	case string:
		known, ok := a.visited[context]
		if !ok {
			a.visited[context] = c // an @import that leads back here is refused before it is followed
			parts, _ := a.loader.find(context)
			known = a.contextCost(parts)
			a.visited[context] = known
		}
		return known
	case []any:
		for _, part := range context {
			c = c.plus(a.contextCost(part))
		}
	case Object:
		for name, definition := range context {
			c.defines += sizeOf(name) + sizeOf(definition)
			if name == "@import" || name == "@context" {
				c = c.plus(a.contextCost(definition))
			} else if a.builtOn[name] || name == "@vocab" || name == "@base" {
				c.growth += a.growth(target(name, definition))
			}
		}
	}
	return c
}

// growth is how many bytes one definition can add to an IRI that is built from a chain of
// definitions.
func (a *analysis) growth(ref string) float64 {
	scheme := iri.Scheme(ref)
	whole := scheme != "" && (strings.HasPrefix(ref[len(scheme):], "://") || !a.terms[scheme])
	if (whole || ref == "_:") && !a.terms[ref] {
		return 0
	}
	return float64(len(ref))
}

// sizeOf measures part of a context. An array counts quadratically, because json-gold compares each
// of its items with every other.
func sizeOf(v any) float64 {
	weight := 1.0
	switch v := v.(type) {
	case string:
		weight += float64(len(v) / 64)
	case []any:
		for _, item := range v {
			weight += float64(len(v)) * sizeOf(item)
		}
	case Object:
		for key, value := range v {
			weight += float64(len(key)/64) + sizeOf(value)
		}
	}
	return weight
}

// addDataCost adds the cost of expanding v to the totals. Any key above a value may be the property
// that the value is read under, so the value is charged for the costliest of those keys' contexts,
// and for the longest of the keys.
func (a *analysis) addDataCost(v any, scope cost, key int) {
	a.keys += float64(max(0, key-usualIRI))
	switch v := v.(type) {
	case string:
		a.countString(v)
	case []any:
		for _, item := range v {
			a.addDataCost(item, scope, key)
		}
	case Object:
		a.total = a.total.plus(scope)
		for name, value := range v {
			if a.countString(name); name == "@context" {
				a.total = a.total.plus(a.contextCost(value))
				continue
			}
			a.addDataCost(value, scope.max(a.costs[name]), max(key, len(name)))
		}
		a.strings++
	}
}

// countString counts a key or a string, either of which may be a term.
func (a *analysis) countString(s string) {
	a.strings++
	a.total = a.total.plus(a.costs[s])
}

func asObject(v any) Object {
	object, _ := v.(Object)
	return object
}
