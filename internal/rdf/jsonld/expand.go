// Package jsonld makes json-gold's Expand and Compact safe to call on an untrusted document: it
// bounds their work beforehand, keeps them off the network, and reports what they would drop. It
// knows nothing of triples.
package jsonld

import (
	"errors"

	"github.com/piprate/json-gold/ld"

	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

// Limits bound one document.
type Limits struct {
	Depth     int   // of arrays and objects
	Values    int   // of any kind, at any depth
	Expansion int64 // bytes that its names may take when written out as IRIs
	Steps     int   // of applying its contexts, in terms copied
}

// Options say how to read a document.
type Options struct {
	Limits
	Base        string
	Fetch       func(url string) ([]byte, error) // nil allows only the built-in contexts
	SkipUnknown bool                             // a context that cannot be loaded counts as empty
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
	if _, isArray := document.([]any); !isArray && asObject(document) == nil {
		return nil, refuse(Malformed, "a JSON-LD document is an object or an array")
	}
	fixVersions(document)
	e := expansion{loader: newContextLoader(o), document: document}
	found, err := analyze(document, e.loader)
	if err != nil {
		return nil, err
	}
	result := &Expanded{}
	switch {
	case found.baseUses == 0 || found.baseUses == countBaseUses(document):
		result.Base = hoistBase(document, iri.NewBase(o.Base))
	case found.misresolved != "":
		return nil, cannotResolve(found.misresolved)
	default:
		e.base = o.Base
	}
	marker{analysis: found, goldResolves: e.base != ""}.mark(document)
	err = e.expandInto(result)
	if hasCode(err, ld.InvalidTypedValue) && e.base == "" { // json-gold needs the base to resolve a relative datatype
		e.base = result.Base.String()
		marker{analysis: found, goldResolves: true}.mark(document)
		err = e.expandInto(result)
	}
	if err != nil {
		return nil, asError(err)
	}
	return result, nil
}

type expansion struct {
	loader   *contextLoader
	document any
	base     string // for json-gold to resolve against
}

// expandInto first expands in safe mode, because that mode's error is the only sign of unmapped
// keys. If there are any, it expands again without safe mode.
func (e *expansion) expandInto(result *Expanded) (err error) {
	result.Nodes, err = e.run(true)
	if result.Unmapped = hasCode(err, ld.InvalidProperty) || errors.Is(err, errDropped); result.Unmapped {
		result.Nodes, err = e.run(false)
	}
	return err
}

func (e *expansion) run(strict bool) ([]any, error) {
	options := e.loader.goldOptions(e.base)
	options.SafeMode = strict
	nodes, err := catchPanics(func() ([]any, error) { return ld.NewJsonLdProcessor().Expand(e.document, options) })
	if err != nil {
		return nil, err
	}
	return nodes, checkMarks(nodes)
}

// topContexts returns the parts of the context that governs the whole document.
func topContexts(document any) []any {
	top, _ := document.(Object)
	return items(top["@context"])
}

// countBaseUses counts the uses of @base and of a relative @vocab in the top context. It returns 0
// if hoistBase cannot handle them all.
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
