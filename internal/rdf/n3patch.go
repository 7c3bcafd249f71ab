package rdf

import (
	"strconv"

	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// kindFormula marks the term that stands for a { } while an N3 Patch is read.
const kindFormula = KindVariable + 1

var (
	solidPatch   = IRI(ns.Solid + "InsertDeletePatch")
	solidWhere   = IRI(ns.Solid + "where")
	solidInserts = IRI(ns.Solid + "inserts")
	solidDeletes = IRI(ns.Solid + "deletes")
)

// n3Document is a parsed N3 text, not yet known to be a patch.
type n3Document struct {
	outer    Graph
	formulas map[Term][]Triple
}

// parseN3Patch reads a patch by the rules of the Solid Protocol, section 5.3.1.
func parseN3Patch(p *parser) (_ *Patch, err error) {
	defer recoverBailout(&err)
	doc := n3Document{formulas: map[Term][]Triple{}}
	inside := false
	p.sink = doc.outer.Add
	p.formula = func() Term {
		if inside {
			p.fail(ErrInvalidPatch, "a formula cannot hold another formula")
		}
		name := Term{Kind: kindFormula, Value: strconv.Itoa(len(doc.formulas))}
		inside = true
		doc.formulas[name] = p.block()
		inside = false
		return name
	}
	p.statements()
	op, err := doc.operation()
	if err != nil {
		return nil, err
	}
	return &Patch{operations: []operation{op}, prefixes: p.prefixes}, nil
}

func (d *n3Document) operation() (operation, error) {
	op := operation{unique: true}
	nodes := d.outer.Subjects(rdfType, solidPatch)
	if len(nodes) != 1 || !nodes[0].isNode() {
		return op, failure(ErrInvalidPatch, "exactly one IRI or blank node must have the type %s, found %d", solidPatch, len(nodes))
	}
	parts := map[Term]*[]Triple{solidWhere: &op.where, solidInserts: &op.inserts, solidDeletes: &op.deletes}
	seen := map[Term]bool{}
	for t := range d.outer.All() {
		part := parts[t.P]
		switch {
		case t.S.Kind == kindFormula || part == nil && t.O.Kind == kindFormula:
			return op, failure(ErrInvalidPatch, "a formula can only be the value of solid:where, solid:inserts or solid:deletes, but one is used with %s", excerpt(t.P.String()))
		case part == nil:
			continue
		case t.S != nodes[0]:
			return op, failure(ErrInvalidPatch, "%s is on a subject other than the patch", t.P)
		case t.O.Kind != kindFormula:
			return op, failure(ErrInvalidPatch, "the value of %s must be a formula in { }", t.P)
		case seen[t.P]:
			return op, failure(ErrInvalidPatch, "%s is given more than once", t.P)
		}
		seen[t.P], *part = true, d.formulas[t.O]
	}
	if err := op.check(); err != nil {
		return op, err
	}
	owners := blankOwners{}
	for t := range d.outer.All() {
		owners.claim(0, t)
	}
	if !owners.claim(1, op.where...) || !owners.claim(2, op.inserts...) {
		return op, failure(ErrInvalidPatch, "a blank node label is shared between where, inserts and the rest of the patch; use a variable for a node that exists")
	}
	return op, nil
}
