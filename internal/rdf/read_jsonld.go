package rdf

import (
	"encoding/json"
	"errors"
	"maps"
	"math"
	"slices"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/internal/rdf/jsonld"
)

// A JSON value takes some hundreds of bytes while it is expanded, however short its text.
const (
	valuesFloor   = 1 << 16
	bytesPerValue = 32
)

// contextSteps bounds the work of applying a document's contexts. Half a step is added for each
// byte of the document.
const contextSteps = 3 << 19

func (r Reader) parseJSONLD(src, base string, fetch func(url string) ([]byte, error)) (_ *Graph, err error) {
	maxWeight := r.maxWeight(int64(len(src)))
	options := jsonld.Options{
		Limits: jsonld.Limits{
			Depth: r.maxDepth(), Values: int(max(valuesFloor, r.maxBytes()/bytesPerValue)),
			Expansion: maxWeight, Steps: int(r.scaled(contextSteps)) + len(src)/2,
		},
		Base: base, Fetch: fetch, SkipUnknown: r.SkipUnknownContexts,
	}
	document, err := jsonld.Expand(src, options)
	if err != nil {
		return nil, jsonFailure(err, src)
	}
	defer recoverBailout(&err)
	f := flattener{g: &Graph{unmapped: document.Unmapped}, base: document.Base, labels: map[string]Term{}, maxWeight: maxWeight}
	f.nodes(document.Nodes)
	return f.g, nil
}

func jsonFailure(err error, src string) error {
	refusal, ok := errors.AsType[*jsonld.Error](err)
	if !ok {
		return err
	}
	kind := map[jsonld.Fault]error{
		jsonld.Malformed: ErrSyntax, jsonld.NoContext: ErrContext,
		jsonld.TooLarge: ErrTooLarge, jsonld.TooDeep: ErrTooDeep, jsonld.FixedLimit: ErrFixedLimit,
	}[refusal.Fault]
	if refusal.Offset >= 0 {
		return failureAt(kind, src, refusal.Offset, "%s", refusal.Reason)
	}
	return failure(kind, "%s", refusal.Reason)
}

// flattener turns expanded JSON-LD into triples (JSON-LD 1.1 API, section 8.1). The specification
// drops a triple with a malformed term, but this refuses the whole document. Its methods fail by
// panicking with a bailout.
type flattener struct {
	base              iri.Base
	g                 *Graph
	labels            map[string]Term
	weight, maxWeight int64
}

func (f *flattener) fail(format string, args ...any) {
	panic(bailout{failure(ErrSyntax, format, args...)})
}

func (f *flattener) charge(n int64) {
	if f.weight += n; f.weight > f.maxWeight {
		panic(bailout{failure(ErrTooLarge, tooMuchExpansion, bytesize.Readable(f.maxWeight))})
	}
}

func (f *flattener) emit(s, p, o Term) {
	t := Triple{s, p, o}
	f.charge(t.weight())
	f.g.Add(t)
}

// expect returns v as a T, the type that expanded form requires there, or fails.
func expect[T any](f *flattener, v any) T {
	typed, ok := v.(T)
	if !ok {
		f.fail("not valid JSON-LD: a keyword has a value of the wrong kind")
	}
	return typed
}

func (f *flattener) nodes(list any) {
	for _, item := range expect[[]any](f, list) {
		node := expect[jsonld.Object](f, item)
		f.describe(f.subject(node), node)
	}
}

func (f *flattener) subject(node jsonld.Object) Term {
	if id, ok := node["@id"]; ok {
		return f.identifier(expect[string](f, id))
	}
	return f.g.freshBlank()
}

func (f *flattener) identifier(id string) Term {
	if !strings.HasPrefix(id, "_:") {
		if !iri.IsAbsolute(id) {
			f.charge(int64(len(f.base.String())))
		}
		return f.absolute(f.base.Resolve(id))
	}
	node, ok := f.labels[id]
	if !ok {
		node = f.g.freshBlank()
		f.labels[id] = node
	}
	return node
}

func (f *flattener) absolute(s string) Term {
	if !iri.IsAbsolute(s) {
		f.fail("%q is not an absolute IRI, and has no base or prefix to make it one", excerpt(s))
	}
	if !iri.Valid(s) {
		f.fail("%q is not an IRI; percent-encode spaces, control characters and any of <>\"{}|^`\\", excerpt(s))
	}
	return IRI(s)
}

func (f *flattener) describe(s Term, node jsonld.Object) {
	for _, key := range slices.Sorted(maps.Keys(node)) {
		switch value := node[key]; key {
		case "@type":
			for _, class := range expect[[]any](f, value) {
				if class == "" { // a term that the context maps to null
					f.g.unmapped = true
				} else {
					f.emit(s, rdfType, f.identifier(expect[string](f, class)))
				}
			}
		case "@reverse":
			reversed := expect[jsonld.Object](f, value)
			for _, key := range slices.Sorted(maps.Keys(reversed)) {
				f.property(key, reversed[key], func(p, o Term) { f.emit(o, p, s) })
			}
		case "@included":
			f.nodes(value)
		case "@graph":
			f.g.namedGraphs = true
		case "@index":
			f.g.unmapped = true
		default:
			if !strings.HasPrefix(key, "@") {
				f.property(key, value, func(p, o Term) { f.emit(s, p, o) })
			}
		}
	}
}

func (f *flattener) property(key string, values any, link func(p, o Term)) {
	var p Term
	if strings.HasPrefix(key, "_:") { // as ActivityStreams maps the keys that it does not know
		f.g.unmapped, link = true, func(_, _ Term) {}
	} else {
		p = f.absolute(key)
	}
	for _, value := range expect[[]any](f, values) {
		f.object(value, func(o Term) { link(p, o) })
	}
}

// object calls link with the term for a value, and then adds what the value itself says.
func (f *flattener) object(v any, link func(Term)) {
	value := expect[jsonld.Object](f, v)
	if value["@index"] != nil || value["@direction"] != nil {
		f.g.unmapped = true
	}
	if _, ok := value["@value"]; ok {
		link(f.literal(value))
		return
	}
	list, ok := value["@list"]
	if !ok {
		node := f.subject(value)
		link(node)
		f.describe(node, value)
		return
	}
	for _, item := range expect[[]any](f, list) {
		cell := f.g.freshBlank()
		link(cell)
		f.object(item, func(o Term) { f.emit(cell, rdfFirst, o) })
		link = func(next Term) { f.emit(cell, rdfRest, next) }
	}
	link(rdfNil)
}

func (f *flattener) literal(value jsonld.Object) Term {
	datatype := ""
	if declared, ok := value["@type"]; declared == "@json" {
		return Typed(jsonld.Canonical(value["@value"]), rdfJSON)
	} else if ok {
		datatype = f.absolute(expect[string](f, declared)).Value
	}
	var text, natural string
	switch v := value["@value"].(type) {
	case bool:
		text, natural = strconv.FormatBool(v), xsdBoolean
	case json.Number:
		text, natural = numberText(v, datatype == xsdDouble)
	default:
		text, natural = expect[string](f, v), xsdString
	}
	if lang, ok := value["@language"]; ok {
		if tag := expect[string](f, lang); !validLang(tag) {
			f.fail("%q is not a language tag such as en or en-GB", excerpt(tag))
		}
		return LangString(text, expect[string](f, lang))
	}
	if datatype == "" {
		datatype = natural
	}
	return Typed(text, datatype)
}

// numberText gives the canonical text and the datatype of a JSON number. A whole number keeps all
// its digits, even those that a float64 would round.
func numberText(n json.Number, double bool) (text, datatype string) {
	f, _ := n.Float64() // the decoder has checked the range
	switch {
	case double || f != math.Trunc(f) || math.Abs(f) >= 1e21:
		mantissa, exponent, _ := strings.Cut(strconv.FormatFloat(f, 'E', -1, 64), "E")
		if !strings.Contains(mantissa, ".") {
			mantissa += ".0"
		}
		power, _ := strconv.Atoi(exponent)
		return mantissa + "E" + strconv.Itoa(power), xsdDouble
	case f == 0:
		return "0", xsdInteger
	case !strings.ContainsAny(string(n), ".eE"):
		return string(n), xsdInteger
	}
	return strconv.FormatFloat(f, 'f', -1, 64), xsdInteger
}
