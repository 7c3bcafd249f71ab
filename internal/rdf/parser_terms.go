package rdf

import (
	"net/url"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// term reads a subject, a predicate or an object; what names it for an error message.
func (p *parser) term(what string) Term {
	switch kind := p.tok.kind; {
	case kind == tokenIRI || kind == tokenName:
		return IRI(p.iriValue())
	case kind == tokenString:
		return p.stringLiteral()
	case kind == tokenNumber:
		_, datatype := numberLen(p.tok.text)
		return Typed(p.advance().text, datatype)
	case kind == tokenBlank:
		return p.labelled(p.advance().text)
	case kind == tokenVariable && p.inPatch():
		return variable(p.advance().text)
	case p.atBoolean():
		return Typed(strings.ToLower(p.advance().text), xsdBoolean)
	case p.at("["):
		node, _ := p.bracketed()
		return node
	case p.at("("):
		return p.collection()
	case p.at("{") && p.formula != nil:
		return p.formula()
	}
	p.unexpected(what)
	return Term{}
}

func (p *parser) atBoolean() bool {
	word := p.tok.text
	if p.dialect == dialectSPARQL && p.tok.kind == tokenWord {
		word = strings.ToLower(word)
	}
	return p.tok.kind == tokenWord && (word == "true" || word == "false")
}

// iriValue reads an IRI in angle brackets or as a prefixed name.
func (p *parser) iriValue() string {
	if p.tok.kind != tokenName {
		return p.iriRefValue()
	}
	namespace, ok := p.prefixes[p.tok.prefix]
	if !ok && p.dialect == dialectN3 && p.tok.prefix == "" {
		namespace, ok = p.resolve("#"), true // N3 predeclares it
	}
	if !ok {
		p.fail(ErrSyntax, "the prefix %q is not declared", excerpt(p.tok.prefix)+":")
	}
	p.charge(&p.iriBytes, int64(len(namespace)))
	return namespace + p.advance().text
}

func (p *parser) iriRefValue() string {
	if p.tok.kind != tokenIRI {
		p.unexpected("an IRI in angle brackets")
	}
	value := p.resolve(p.tok.text)
	p.advance()
	return value
}

func (p *parser) resolve(ref string) string {
	if iri.IsAbsolute(ref) {
		return ref
	}
	if p.base.String() == "" {
		p.fail(ErrSyntax, "%s is a relative IRI, and only absolute ones are possible here", p.found())
	}
	p.charge(&p.iriBytes, int64(len(p.base.String())))
	return p.base.Resolve(ref)
}

func (p *parser) stringLiteral() Term {
	text := p.advance().text
	switch {
	case p.tok.kind == tokenAt:
		return LangString(text, p.advance().text)
	case p.accept("^^"):
		return Typed(text, p.datatype())
	}
	return Literal(text)
}

// datatype is as strict as the JSON-LD reader, so that no patch leaves a document it cannot read.
func (p *parser) datatype() string {
	start := p.tok.start
	datatype := p.iriValue()
	if !strings.HasPrefix(datatype, ns.XSD) || strings.Contains(datatype, "%") {
		if _, err := url.Parse(datatype); err != nil {
			p.failAt(ErrSyntax, start, "the datatype %q is not a well-formed IRI", excerpt(datatype))
		}
	}
	return datatype
}

func (p *parser) newBlank() Term {
	p.blanks++
	return Blank("b" + strconv.Itoa(p.blanks-1))
}

func (p *parser) labelled(label string) Term {
	node, ok := p.labels[label]
	if !ok {
		node = p.newBlank()
		p.labels[label] = node
	}
	return node
}

// enter consumes an opening bracket and checks the depth of nesting.
func (p *parser) enter() {
	if p.depth++; p.depth > p.maxDepth {
		p.fail(ErrTooDeep, "brackets nest deeper than the limit of %d", p.maxDepth)
	}
	p.advance()
}

// bracketed reads [ ... ] and reports whether it said anything of the node.
func (p *parser) bracketed() (node Term, described bool) {
	p.enter()
	node, described = p.newBlank(), !p.at("]")
	if described {
		p.predicateObjects(node)
	}
	p.expect("]", "']', ';' or ',' after the object")
	p.depth--
	return node, described
}

func (p *parser) collection() Term {
	p.enter()
	head, last := rdfNil, Term{}
	for !p.accept(")") {
		cell := p.newBlank()
		if head == rdfNil {
			head = cell
		} else {
			p.emit(last, rdfRest, cell)
		}
		p.emit(cell, rdfFirst, p.term("a list item or ')'"))
		last = cell
	}
	if head != rdfNil {
		p.emit(last, rdfRest, rdfNil)
	}
	p.depth--
	return head
}
