package rdf

import (
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// A dialect is one of the languages that share Turtle's way of writing triples.
type dialect uint8

const (
	dialectTurtle dialect = iota
	dialectNTriples
	dialectN3
	dialectSPARQL
)

// parser reads triples by recursive descent. Its methods fail by panicking with a bailout.
type parser struct {
	lexer
	tok      token // the next token
	dialect  dialect
	base     iri.Base
	prefixes map[string]string
	labels   map[string]Term
	blanks   int

	sink    func(Triple)
	formula func() Term // reads an N3 { } in the place of a term

	depth, maxDepth             int
	weight, iriBytes, maxWeight int64
}

func (r Reader) newParser(src string, d dialect, base string) *parser {
	return &parser{
		lexer:     lexer{src: src},
		dialect:   d,
		base:      iri.NewBase(base),
		prefixes:  map[string]string{},
		labels:    map[string]Term{},
		maxDepth:  r.maxDepth(),
		maxWeight: r.maxWeight(int64(len(src))),
	}
}

// graph reads a whole Turtle or N-Triples document.
func (p *parser) graph() (_ *Graph, err error) {
	defer recoverBailout(&err)
	g := new(Graph)
	p.sink = g.Add
	p.statements()
	g.prefixes, g.blanks = p.prefixes, p.blanks
	return g, nil
}

func (p *parser) statements() {
	for p.advance(); p.tok.kind != tokenEnd; {
		if !p.directive() {
			p.triples()
			p.expect(".", "'.', ';' or ',' after the object")
		}
	}
}

// advance moves on by one token and returns the one it passed.
func (p *parser) advance() token {
	passed := p.tok
	p.tok = p.scan()
	if p.dialect == dialectNTriples && !p.inNTriples() {
		p.fail(ErrSyntax, "%s is not N-Triples; if this is Turtle, send it as text/turtle", p.found())
	}
	return passed
}

func (p *parser) inNTriples() bool {
	switch p.tok.kind {
	case tokenEnd, tokenIRI, tokenBlank, tokenAt:
		return true
	case tokenString:
		return p.src[p.tok.start] == '"' && !strings.HasPrefix(p.src[p.tok.start:], `"""`)
	default:
		return p.at(".") || p.at("^^")
	}
}

func (p *parser) at(symbol string) bool { return p.tok.kind == tokenSymbol && p.tok.text == symbol }

func (p *parser) accept(symbol string) bool {
	if !p.at(symbol) {
		return false
	}
	p.advance()
	return true
}

func (p *parser) acceptKeyword(word string) bool {
	if p.tok.kind != tokenWord || !strings.EqualFold(p.tok.text, word) {
		return false
	}
	p.advance()
	return true
}

func (p *parser) expect(symbol, what string) {
	if !p.accept(symbol) {
		p.unexpected(what)
	}
}

func (p *parser) fail(kind error, format string, args ...any) {
	p.failAt(kind, p.tok.start, format, args...)
}

func (p *parser) unexpected(what string) {
	if p.dialect == dialectSPARQL && p.tok.kind == tokenWord && unsupportedSPARQL(p.tok.text) {
		p.fail(ErrInvalidPatch, "%s is not supported; use INSERT, DELETE and WHERE with plain triple patterns", p.tok.text)
	}
	p.fail(ErrSyntax, "expected %s, found %s", what, p.found())
}

func (p *parser) found() string {
	if p.tok.kind == tokenEnd {
		return "the end of the text"
	}
	return strconv.Quote(excerpt(p.src[p.tok.start:p.tok.end]))
}

// directive reads a prefix or base declaration, in Turtle's spelling or SPARQL's, if one is next.
func (p *parser) directive() bool {
	dotted := p.tok.kind == tokenAt
	named := func(name string) bool {
		return dotted && p.tok.text == name || p.tok.kind == tokenWord && strings.EqualFold(p.tok.text, name)
	}
	switch {
	case p.dialect == dialectNTriples:
		return false
	case named("prefix"):
		p.advance()
		if p.tok.kind != tokenName || p.tok.text != "" {
			p.unexpected("a prefix name that ends in ':'")
		}
		name := p.advance().prefix
		p.prefixes[name] = p.iriRefValue()
	case named("base"):
		p.advance()
		p.base = iri.NewBase(p.iriRefValue())
	default:
		return false
	}
	if dotted {
		p.expect(".", "'.' after the directive")
	}
	return true
}

// triples reads one subject and all that is said of it.
func (p *parser) triples() {
	if p.at("[") {
		if node, described := p.bracketed(); !described || p.atVerb() {
			p.predicateObjects(node)
		}
		return
	}
	start := p.tok.start
	s := p.term("a subject")
	if s.Kind == KindLiteral {
		kind := ErrSyntax
		if p.inPatch() {
			kind = ErrInvalidPatch // both patch grammars allow it; RDF does not
		}
		p.failAt(kind, start, "a literal cannot be a subject")
	}
	p.predicateObjects(s)
}

func (p *parser) inPatch() bool { return p.dialect == dialectN3 || p.dialect == dialectSPARQL }

func (p *parser) predicateObjects(s Term) {
	for more := true; more; {
		verb := p.verb()
		p.emit(s, verb, p.term("an object"))
		for p.accept(",") {
			p.emit(s, verb, p.term("an object"))
		}
		more = false
		for p.accept(";") {
			more = p.atVerb()
		}
	}
}

func (p *parser) atVerb() bool {
	switch p.tok.kind {
	case tokenIRI, tokenName:
		return true
	case tokenVariable:
		return p.inPatch()
	case tokenWord:
		return p.tok.text == "a"
	default:
		return p.dialect == dialectN3 && p.at("=")
	}
}

func (p *parser) verb() Term {
	switch {
	case !p.atVerb():
		p.unexpected("a predicate")
	case p.acceptKeyword("a"):
		return rdfType
	case p.accept("="):
		return IRI(ns.OWL + "sameAs")
	}
	return p.term("a predicate")
}

func (p *parser) emit(s, verb, o Term) {
	t := Triple{s, verb, o}
	p.charge(&p.weight, t.weight())
	p.sink(t)
}

func (p *parser) charge(total *int64, n int64) {
	if *total += n; *total > p.maxWeight {
		p.fail(ErrTooLarge, tooMuchExpansion, bytesize.Readable(p.maxWeight))
	}
}

// block reads the triples between { and }, where the last dot is optional.
func (p *parser) block() []Triple {
	var triples []Triple
	outer := p.sink
	p.sink = func(t Triple) { triples = append(triples, t) }
	p.expect("{", "'{'")
	for !p.accept("}") {
		if p.accept(".") { // a doubled dot too, which some clients' templates produce
			continue
		}
		if p.triples(); !p.at(".") && !p.at("}") {
			p.unexpected("'.', ';', ',' or '}' after the object")
		}
	}
	p.sink = outer
	return triples
}
