package rdf

import (
	"encoding/json"
	"errors"
	"fmt"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/internal/rdf/jsonld"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

const (
	secMultibase       = ns.Sec + "multibase"
	publicKeyMultibase = ns.Sec + "publicKeyMultibase"
	publicKeyJWK       = ns.Sec + "publicKeyJwk"
)

// maxCompacted bounds the weight of a graph to compact, because json-gold spends much time on each
// key.
const maxCompacted = 4 << 20

// embeddedProperties are those under which a verifier expects whole nodes and not references. A
// node is embedded under the first one that has it, and the others refer to it by its id.
var embeddedProperties = []string{
	ns.Sec + "verificationMethod", ns.Sec + "authenticationMethod", ns.Sec + "assertionMethod",
	ns.Sec + "keyAgreementMethod", ns.Sec + "capabilityInvocationMethod", ns.Sec + "capabilityDelegationMethod",
	ns.DID + "service",
}

var cidSets = append([]string{ns.AS + "alsoKnownAs"}, embeddedProperties...)

// Compact writes g as one JSON-LD object for root, in the shape of a Controlled Identifier
// document, which a verifier can read with only a JSON parser. context is the value of its
// @context, and may name built-in contexts only. A relative root is resolved against base; every
// IRI in the output is absolute.
//
// The root's keys and services are embedded, and so are blank nodes with one use. Other nodes go
// under @included, so that links to them stay strings. The output reads back as g, except that key
// material gets the datatype and the canonical form that its term implies. Compact returns
// ErrConflict if the context cannot express g, and ErrTooLarge if g is far larger than any profile.
func Compact(g *Graph, root Term, base string, context json.RawMessage) ([]byte, error) {
	if err := g.writable(); err != nil {
		return nil, err
	}
	if g.weight > maxCompacted {
		return nil, failure(ErrFixedLimit, "compact JSON-LD may have %d triples, or %s with every IRI written out", maxCompacted/minWeight, bytesize.Readable(maxCompacted))
	}
	if root.Kind == KindIRI {
		root.Value = iri.NewBase(base).Resolve(root.Value)
	}
	g = withTypedKeys(g)
	f := framer{newLayout(g)}
	top := jsonld.Object{}
	if id := g.id(root); id != 0 {
		top = f.root(id)
	}
	top["@id"] = jsonID(root)
	var included []jsonld.Object
	f.writeRemaining(func(s termID) { included = append(included, f.node(s, 1, nil)) })
	text, err := jsonld.Compact(top, included, base, context, cidSets)
	if errors.Is(jsonFailure(err, string(context)), ErrTooLarge) {
		return nil, failure(ErrFixedLimit, "%v", err)
	}
	if err == nil {
		err = checkCompacted(g, string(text), base)
	}
	if err != nil {
		return nil, failure(ErrConflict, "the document cannot be written as compact JSON-LD: %v", err)
	}
	return text, nil
}

// checkCompacted reads the text back, since under some contexts json-gold changes what it says.
func checkCompacted(g *Graph, text, base string) error {
	back, err := Reader{MaxBytes: max(defaultMaxBytes, int64(len(text)))}.parseJSONLD(text, base, nil)
	if err != nil {
		return err
	}
	for t := range g.All() {
		if !t.hasBlank() && !back.Has(t) {
			return fmt.Errorf("%s would not read back", excerpt(t.String()))
		}
	}
	if !probablyIsomorphic(g, back) {
		return errors.New("it would read back as other triples")
	}
	return nil
}

// withTypedKeys copies g and gives key material the datatypes that the CID context declares.
// Without them, compaction would not use the terms publicKeyMultibase and publicKeyJwk.
func withTypedKeys(g *Graph) *Graph {
	typed := new(Graph)
	for t := range g.All() {
		switch {
		case t.O.Kind != KindLiteral || t.O.Lang != "":
		case t.P.Value == publicKeyMultibase && t.O.Datatype == "":
			t.O.Datatype = secMultibase
		case isJWK(t.P, t.O):
			t.O = Typed(canonicalJSON(t.O.Value), rdfJSON)
		}
		typed.Add(t)
	}
	return typed
}

func isJWK(p, o Term) bool {
	if p.Value != publicKeyJWK || o.Kind != KindLiteral || o.Lang != "" || o.Datatype != "" && o.Datatype != rdfJSON {
		return false
	}
	_, isObject := decodeLiteral(o.Value).(jsonld.Object)
	return isObject
}

// framer arranges a graph as a tree in expanded form.
type framer struct{ *layout }

func (f framer) root(s termID) jsonld.Object {
	f.written[s] = true
	embedded := map[[2]termID]bool{}
	for _, name := range embeddedProperties {
		p := f.g.id(IRI(name))
		for ids := range f.g.triplesWith(subject, s) {
			if o := ids[object]; ids[predicate] == p && f.described(o) && !f.written[o] {
				f.written[o], embedded[[2]termID{p, o}] = true, true
			}
		}
	}
	return f.node(s, 0, embedded)
}

// node describes s. embedded holds the predicates and objects to write out in full.
func (f framer) node(s termID, depth int, embedded map[[2]termID]bool) jsonld.Object {
	node := jsonld.Object{"@id": jsonID(f.g.term(s))}
	add := func(key string, value any) {
		values, _ := node[key].([]any)
		node[key] = append(values, value)
	}
	for _, p := range f.properties(s) {
		name := f.g.term(p.predicate)
		for _, o := range p.objects {
			switch t := f.g.term(o); {
			case name == rdfType && t.Kind == KindIRI:
				add("@type", jsonID(t))
			case embedded[[2]termID{p.predicate, o}]:
				add(jsonID(name), f.node(o, depth+1, nil))
			case len(p.objects) == 1 && isJWK(name, t): // an array of two would be one JSON literal
				add(name.Value, jsonld.Object{"@type": "@json", "@value": json.RawMessage(t.Value)})
			case f.startsList[o] && strings.HasPrefix(name.Value, ns.Sec):
				// A key's scoped context does not apply inside a @list, but json-gold writes as if it did.
				// So the list is written as separate nodes.
				add(jsonID(name), f.value(o, maxNesting))
			default:
				add(jsonID(name), f.value(o, depth))
			}
		}
	}
	return node
}

func (f framer) value(o termID, depth int) jsonld.Object {
	switch t := f.g.term(o); {
	case t.Kind == KindLiteral:
		return valueObject(t)
	case !f.nestable(o) || depth >= maxNesting:
		return jsonld.Object{"@id": jsonID(t)}
	}
	if items := f.takeList(o); items != nil {
		list := make([]any, len(items))
		for i, item := range items {
			list[i] = f.value(item, maxNesting) // many readers cannot handle nested lists
		}
		return jsonld.Object{"@list": list}
	}
	f.written[o] = true
	node := f.node(o, depth+1, nil)
	if len(node) > 1 {
		delete(node, "@id")
	}
	return node
}

func valueObject(t Term) jsonld.Object {
	value := jsonld.Object{"@value": t.Value}
	if t.Lang != "" {
		value["@language"] = t.Lang
	} else if t.Datatype != "" {
		value["@type"] = jsonID(IRI(t.Datatype))
	}
	return value
}

func jsonID(t Term) string {
	if t.Kind == KindBlank {
		return string(appendBlank(nil, t.Value))
	}
	return string(appendIRI(nil, t.Value))
}
