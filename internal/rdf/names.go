package rdf

import (
	"maps"
	"slices"

	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// usualPrefixes are used for namespaces to which a graph's source gave no prefix.
var usualPrefixes = map[string]string{
	"acl": ns.ACL, "as": ns.AS, "cert": ns.Cert, "dcterms": ns.DCTerms, "foaf": ns.FOAF, "ldp": ns.LDP,
	"lws": ns.LWS, "notify": ns.Notify, "owl": ns.OWL, "pim": ns.PIM, "rdf": ns.RDF, "rdfs": ns.RDFS,
	"schema": ns.Schema, "sec": ns.Sec, "solid": ns.Solid, "stat": ns.Stat, "vcard": ns.VCard, "xsd": ns.XSD,
}

// streamPrefixes are declared before any triple is seen. They are those of a container listing.
var streamPrefixes = map[string]string{"dcterms": ns.DCTerms, "ldp": ns.LDP, "stat": ns.Stat, "xsd": ns.XSD}

// names writes terms in Turtle's short forms.
type names struct {
	base        iri.Base
	byNamespace map[string]*prefix
	prefixes    []*prefix
}

type prefix struct {
	name, namespace string
	used            bool
}

// newNames takes tables of prefix name to namespace. The first to offer a name or a namespace wins.
func newNames(base string, tables ...map[string]string) *names {
	n := &names{base: iri.NewBase(base), byNamespace: map[string]*prefix{}}
	taken := map[string]bool{}
	for _, table := range tables {
		for _, name := range slices.Sorted(maps.Keys(table)) {
			if namespace := table[name]; !taken[name] && n.byNamespace[namespace] == nil {
				p := &prefix{name: name, namespace: namespace}
				taken[name], n.byNamespace[namespace], n.prefixes = true, p, append(n.prefixes, p)
			}
		}
	}
	return n
}

func (n *names) appendDeclaration(b []byte, p *prefix) []byte {
	b = append(append(append(b, "@prefix "...), p.name...), ": "...)
	return append(n.appendRef(b, p.namespace), " .\n"...)
}

func (n *names) appendRef(b []byte, s string) []byte {
	if relative, ok := n.base.Relative(s); ok {
		s = relative
	}
	return appendIRIRef(b, s)
}

func (n *names) appendIRI(b []byte, s string) []byte {
	namespace, local := splitIRI(s)
	p := n.byNamespace[namespace]
	if p == nil {
		return n.appendRef(b, s)
	}
	p.used = true
	return append(append(append(b, p.name...), ':'), local...)
}

// splitIRI cuts off the longest local name that every Turtle reader takes without escapes.
func splitIRI(s string) (namespace, local string) {
	i := len(s)
	for i > 0 && (isLetter(s[i-1]) || isDigit(s[i-1]) || s[i-1] == '_' || s[i-1] == '-') {
		i--
	}
	for i < len(s) && !isLetter(s[i]) && s[i] != '_' {
		i++
	}
	return s[:i], s[i:]
}

func (n *names) appendVerb(b []byte, p string) []byte {
	if p == rdfType.Value {
		return append(b, 'a')
	}
	return n.appendIRI(b, p)
}

func (n *names) appendTerm(b []byte, t *Term) []byte {
	switch {
	case t.Kind == KindIRI:
		return n.appendIRI(b, t.Value)
	case t.Datatype == "" || t.Lang != "":
		return appendTerm(b, *t)
	case isBare(t):
		return append(b, t.Value...)
	}
	return n.appendIRI(append(appendQuoted(b, t.Value, &turtleEscapes), "^^"...), t.Datatype)
}

// isBare reports whether a literal reads back the same without quotes and datatype.
func isBare(t *Term) bool {
	if t.Datatype == xsdBoolean {
		return t.Value == "true" || t.Value == "false"
	}
	n, datatype := numberLen(t.Value)
	return n == len(t.Value) && datatype == t.Datatype
}
