// Package jsonld makes json-gold's Expand and Compact safe to call on a stranger's document: it
// bounds their work beforehand, keeps them off the network, and reports what they would drop.
// It knows nothing of triples.
package jsonld

import (
	"errors"
	"slices"

	"github.com/piprate/json-gold/ld"

	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

// Limits bound one document.
type Limits struct {
	Depth     int   // of arrays and objects
	Values    int   // of any kind, at any depth
	Expansion int64 // bytes that its names may take when written out as IRIs
}

// Options say how to read a document.
type Options struct {
	Limits
	Base        string
	Implied     string                           // the context of a document that has none
	Fetch       func(url string) ([]byte, error) // nil allows only the built-in contexts
	SkipUnknown bool                             // a context that cannot be had counts as empty
}

// Expanded is a document in expanded form, except that its IRIs may still be relative to Base.
// They are left so because json-gold re-encodes the IRIs that it resolves.
type Expanded struct {
	Nodes    []any
	Base     iri.Base
	Unmapped bool // keys were dropped for having no IRI
}

// Expand reads a document. Every failure is an *Error.
func Expand(src string, o Options) (*Expanded, error) {
	document, err := Decode(src, o.Limits)
	if err != nil {
		return nil, err
	}
	switch top := document.(type) {
	case Object:
		imply(top, o.Implied)
	case []any:
		for _, item := range top {
			if node, ok := item.(Object); ok {
				imply(node, o.Implied)
			}
		}
	default:
		return nil, refuse(Malformed, "a JSON-LD document is an object or an array")
	}
	fixVersions(document)
	e := expansion{library: newLibrary(o), document: document}
	found, err := survey(document, len(src), e.library)
	if err != nil {
		return nil, err
	}
	result := &Expanded{}
	if found.baseUses == 0 || found.baseUses == countBaseUses(document) {
		result.Base = hoistBase(document, iri.NewBase(o.Base))
	} else {
		e.base = o.Base
	}
	markSets(document)
	// Only a refusal tells that a key has no IRI, so a document with such keys is expanded twice.
	if result.Nodes, err = e.run(true); hasCode(err, ld.InvalidProperty) || errors.Is(err, errSwallowed) {
		result.Unmapped = true
		result.Nodes, err = e.run(false)
	}
	if err != nil {
		return nil, explain(err)
	}
	return result, nil
}

func imply(node Object, context string) {
	if _, has := node["@context"]; !has && context != "" {
		node["@context"] = context
	}
}

type expansion struct {
	library  *library
	document any
	base     string // for json-gold to resolve against
}

func (e *expansion) run(strict bool) ([]any, error) {
	options := e.library.goldOptions(e.base)
	options.SafeMode = strict
	nodes, err := guarded(func() ([]any, error) { return ld.NewJsonLdProcessor().Expand(e.document, options) })
	if err == nil && swallowed(nodes) {
		err = errSwallowed
	}
	return nodes, err
}

// json-gold discards any error inside a @list or a @set, along with the contents. The list is left
// with a nil item. The set would pass for an empty node, so each gets an index that only outlives a
// failure. No decoded string can equal it, as it is not UTF-8.
const setMark = "\xff"

var errSwallowed = refuse(Malformed, "not valid JSON-LD: a @list or a @set is null or holds a malformed item")

func markSets(document any) {
	walk(document, func(object Object) {
		if _, isSet := object["@set"]; isSet && len(object) == 1 {
			object["@index"] = setMark
		}
	})
}

func swallowed(v any) bool {
	if list, ok := v.([]any); ok {
		return slices.ContainsFunc(list, func(item any) bool { return item == nil || swallowed(item) })
	}
	object, _ := v.(Object)
	for key, value := range object {
		if key != "@value" && (value == setMark || swallowed(value)) {
			return true
		}
	}
	return false
}

// topContexts returns the parts of the context that governs the whole document.
func topContexts(document any) []any {
	top, _ := document.(Object)
	return items(top["@context"])
}

// countBaseUses counts the uses of the base that hoistBase can take over.
func countBaseUses(document any) int {
	parts, uses := topContexts(document), 0
	for i, part := range parts {
		terms, _ := part.(Object)
		if _, relative := relativeVocab(terms); part == nil || terms["@propagate"] != nil || relative && (i > 0 || terms["@import"] != nil) {
			return 0
		}
		uses += baseUses(terms)
	}
	return uses
}

func baseUses(terms Object) (uses int) {
	if _, ok := terms["@base"]; ok {
		uses++
	}
	if _, ok := relativeVocab(terms); ok {
		uses++
	}
	return uses
}

func relativeVocab(terms Object) (string, bool) {
	vocab, ok := terms["@vocab"].(string)
	return vocab, ok && vocab != "_:" && !iri.IsAbsolute(vocab)
}

// hoistBase takes @base out of the top context, and returns the base that it sets.
func hoistBase(document any, base iri.Base) iri.Base {
	for _, part := range topContexts(document) {
		terms, _ := part.(Object)
		if value, has := terms["@base"]; has && value == nil {
			base = iri.Base{}
		} else if ref, ok := value.(string); ok {
			base = iri.NewBase(base.Resolve(ref))
			delete(terms, "@base")
		}
		if vocab, ok := relativeVocab(terms); ok {
			terms["@vocab"] = base.Resolve(vocab)
		}
	}
	return base
}
