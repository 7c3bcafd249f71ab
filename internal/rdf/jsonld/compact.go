package jsonld

import (
	"bytes"
	"cmp"
	"encoding/json"
	"maps"
	"slices"

	"github.com/piprate/json-gold/ld"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

// Compact writes nodes in expanded form as one indented object under a context, which may name
// built-in contexts only. IRIs stay absolute. The properties in sets, by IRI, get an array even for
// one value. The value of a JSON literal is a json.RawMessage, since json-gold would rename keys in
// an Object. Every failure is an *Error.
func Compact(node Object, included []Object, base string, context json.RawMessage, sets []string) ([]byte, error) {
	if len(context) > maxCompactContext {
		return nil, refuse(TooLarge, "the context is longer than the limit of %s", bytesize.Readable(maxCompactContext))
	}
	limits := Limits{Depth: 100, Values: maxCompactContext, Expansion: 64 * maxCompactContext, Steps: 24 * maxCompactContext}
	parsed, err := Decode(string(context), limits)
	if err != nil {
		return nil, err
	}
	document, loader := Object{"@context": parsed}, newContextLoader(Options{Limits: limits})
	fixVersions(document)
	found, err := analyze(document, loader)
	if err != nil {
		return nil, err
	}
	hoistBase(document, iri.NewBase(base))
	expanded := append([]Object{node}, included...)
	nodes, err := catchPanics(func() ([]any, error) {
		active, err := ld.NewContext(nil, loader.goldOptions("")).Parse(parsed)
		if err != nil {
			return nil, err
		}
		if err := checkCompactWork(expanded, active, found); err != nil {
			return nil, err
		}
		for _, definition := range active.TermDefinitions {
			if definition != nil && definition.Container == nil && slices.Contains(sets, definition.ID) {
				definition.Container = []string{"@set"}
			}
		}
		// json-gold would leave the nodes under an @included expanded.
		nodes := make([]any, 0, len(expanded))
		for _, node := range expanded {
			compacted, err := ld.NewJsonLdApi().Compact(active, "", node, true)
			if err != nil {
				return nil, err
			}
			nodes = append(nodes, compacted)
		}
		return nodes, nil
	})
	if err != nil {
		return nil, asError(err)
	}
	object := asObject(nodes[0])
	if len(nodes) > 1 {
		object["@included"] = nodes[1:]
	}
	object["@context"] = context
	var out bytes.Buffer
	if err := json.Indent(&out, appendOrdered(nil, object), "", "  "); err != nil {
		return nil, asError(err)
	}
	return append(out.Bytes(), '\n'), nil
}

// rank orders the keys of an object, so that those that people look for first come first.
var rank = map[string]int{"@context": -3, "@id": -2, "id": -2, "@type": -1, "type": -1, "@included": 1}

func appendOrdered(b []byte, v any) []byte {
	switch v := v.(type) {
	case json.RawMessage:
		return append(b, v...)
	case []any:
		return appendList(b, "[]", v, appendOrdered)
	case Object:
		keys := slices.SortedFunc(maps.Keys(v), func(a, b string) int {
			return cmp.Or(cmp.Compare(rank[a], rank[b]), cmp.Compare(a, b))
		})
		return appendList(b, "{}", keys, func(b []byte, key string) []byte {
			return appendOrdered(append(appendString(b, key), ':'), v[key])
		})
	}
	return appendCanonical(b, v)
}
