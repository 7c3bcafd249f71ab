// Package rdf reads, writes and patches RDF graphs: Turtle, N-Triples and JSON-LD documents, and
// N3 Patch and SPARQL Update requests.
//
// Input is untrusted, so a [Reader] bounds its size, its nesting and what it expands to, and
// [Patch.Apply] bounds the work of matching. Failures wrap one of the Err values.
package rdf

import (
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// Kind says what a Term is. The zero Kind belongs to the zero Term, which is in no graph.
type Kind uint8

// The kinds of term. Variables occur only in patches.
const (
	KindIRI Kind = iota + 1
	KindBlank
	KindLiteral
	KindVariable
)

// Term is a node or a predicate. Terms made by this package's functions can be compared with ==.
type Term struct {
	Kind     Kind
	Value    string // the IRI, the blank node's label, the literal's text or the variable's name
	Datatype string // empty for plain and language-tagged strings
	Lang     string // in lower case
}

// IRI returns the term for an IRI.
func IRI(s string) Term { return Term{Kind: KindIRI, Value: s} }

// Blank returns a blank node. Labels mean nothing outside one graph, and reading replaces them.
func Blank(label string) Term { return Term{Kind: KindBlank, Value: label} }

// Literal returns a plain string.
func Literal(s string) Term { return Term{Kind: KindLiteral, Value: s} }

// Typed returns a literal with a datatype IRI. With xsd:string it equals Literal(s).
func Typed(s, datatype string) Term {
	if datatype == xsdString {
		return Literal(s)
	}
	return Term{Kind: KindLiteral, Value: s, Datatype: datatype}
}

// LangString returns a string with a language tag, whose letter case does not count.
func LangString(s, lang string) Term {
	return Term{Kind: KindLiteral, Value: s, Lang: strings.ToLower(lang)}
}

func variable(name string) Term { return Term{Kind: KindVariable, Value: name} }

// String returns the term as N-Triples writes it.
func (t Term) String() string { return string(appendTerm(nil, t)) }

func (t Term) isNode() bool { return t.Kind == KindIRI || t.Kind == KindBlank }

func (t Term) size() int { return len(t.Value) + len(t.Datatype) + len(t.Lang) }

// Triple is one statement: subject, predicate, object.
type Triple struct{ S, P, O Term }

// String returns the triple as N-Triples writes it, without the final dot.
func (t Triple) String() string { return t.S.String() + " " + t.P.String() + " " + t.O.String() }

func (t Triple) terms() [3]Term { return [3]Term{t.S, t.P, t.O} }

const minWeight = 256

// weight is how many bytes the triple counts against the limit on expansion: the length of its text
// with every IRI written out, but at least the memory that any triple takes in a graph.
func (t Triple) weight() int64 { return int64(max(minWeight, t.S.size()+t.P.size()+t.O.size())) }

// wellFormed reports whether RDF allows each term in its position.
func (t Triple) wellFormed() bool {
	return t.S.isNode() && t.P.Kind == KindIRI &&
		(t.O.isNode() || t.O.Kind == KindLiteral && (t.O.Lang == "" || validLang(t.O.Lang)))
}

// validLang checks the shape that Turtle requires of a language tag.
func validLang(tag string) bool { return tag != "" && langTagLen(tag) == len(tag) }

const (
	xsdString   = ns.XSD + "string"
	xsdBoolean  = ns.XSD + "boolean"
	xsdInteger  = ns.XSD + "integer"
	xsdDecimal  = ns.XSD + "decimal"
	xsdDouble   = ns.XSD + "double"
	xsdDateTime = ns.XSD + "dateTime"
	rdfJSON     = ns.RDF + "JSON"
)

var (
	rdfType  = IRI(ns.RDF + "type")
	rdfFirst = IRI(ns.RDF + "first")
	rdfRest  = IRI(ns.RDF + "rest")
	rdfNil   = IRI(ns.RDF + "nil")
)
