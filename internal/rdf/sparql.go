package rdf

import (
	"slices"
	"strings"
)

// parseUpdate reads the part of SPARQL 1.1 Update that edits one graph by plain triple patterns:
//
//	INSERT DATA { }    DELETE DATA { }    DELETE WHERE { }    DELETE { } INSERT { } WHERE { }
//
// It also takes what older Solid clients send: no semicolon between operations, templates without
// WHERE, and a WHERE { } ahead of the operations that it governs.
func parseUpdate(p *parser) (_ *Patch, err error) {
	defer recoverBailout(&err)
	patch := &Patch{prefixes: p.prefixes}
	owners := blankOwners{}
	for p.advance(); p.tok.kind != tokenEnd; {
		if p.accept(";") || p.directive() {
			continue
		}
		op := p.updateOperation()
		if err := op.check(); err != nil {
			return nil, err
		}
		if !owners.claim(len(patch.operations), op.inserts...) {
			return nil, failure(ErrInvalidPatch, "a blank node label is shared between operations; insert its triples in one")
		}
		patch.operations = append(patch.operations, op)
	}
	return patch, nil
}

func (p *parser) updateOperation() operation {
	var op operation
	switch {
	case p.acceptKeyword("WHERE"):
		return p.leadingWhere()
	case p.acceptKeyword("DELETE"):
		if p.acceptKeyword("WHERE") {
			op.where = p.block()
			op.deletes = op.where
			return op
		}
		data := p.acceptKeyword("DATA")
		if op.deletes = p.block(); data {
			return op
		}
		if !p.acceptKeyword("INSERT") {
			break
		}
		p.acceptKeyword("DATA")
		op.inserts = p.block()
	case p.acceptKeyword("INSERT"):
		data := p.acceptKeyword("DATA")
		if op.inserts = p.block(); data {
			return op
		}
	default:
		p.unexpected("INSERT or DELETE")
	}
	if p.acceptKeyword("WHERE") {
		op.where = p.block()
	}
	return op
}

// leadingWhere reads rdflib.js's WHERE { } DELETE DATA { } ; INSERT DATA { }, either half optional.
func (p *parser) leadingWhere() operation {
	op := operation{where: p.block()}
	part := func(keyword string, triples *[]Triple) bool {
		if !p.acceptKeyword(keyword) {
			return false
		}
		p.acceptKeyword("DATA")
		*triples = p.block()
		p.accept(";")
		return true
	}
	deletes := part("DELETE", &op.deletes)
	if inserts := part("INSERT", &op.inserts); !inserts && !deletes {
		p.unexpected("INSERT or DELETE after WHERE { }")
	}
	return op
}

// unsupportedSPARQL reports whether word is a keyword of the SPARQL that parseUpdate leaves out.
func unsupportedSPARQL(word string) bool {
	return slices.Contains([]string{
		"ADD", "BIND", "CLEAR", "COPY", "CREATE", "DROP", "FILTER", "GRAPH", "LOAD", "MINUS", "MOVE",
		"OPTIONAL", "SELECT", "SERVICE", "UNION", "USING", "VALUES", "WITH",
	}, strings.ToUpper(word))
}
