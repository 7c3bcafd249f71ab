package rdf

// Patch is a validated change to a graph. It can be applied any number of times, even concurrently
// to different graphs.
type Patch struct {
	operations []operation
	prefixes   map[string]string
	maxWeight  int64
	workFloor  int
}

// An operation finds the matches of where, then removes deletes and adds inserts for each.
type operation struct {
	where, deletes, inserts []Triple
	unique                  bool // more than one match is a conflict
}

// maxPatterns bounds the depth of the search for matches.
const maxPatterns = 10_000

// Reads reports whether the patch has a condition, whose outcome reveals something of the document.
func (p *Patch) Reads() bool { return p.has(func(op *operation) []Triple { return op.where }) }

// Inserts reports whether the patch adds triples.
func (p *Patch) Inserts() bool { return p.has(func(op *operation) []Triple { return op.inserts }) }

// Deletes reports whether the patch removes triples.
func (p *Patch) Deletes() bool { return p.has(func(op *operation) []Triple { return op.deletes }) }

func (p *Patch) has(part func(*operation) []Triple) bool {
	for i := range p.operations {
		if len(part(&p.operations[i])) > 0 {
			return true
		}
	}
	return false
}

// check enforces the rules that both patch formats share.
func (op *operation) check() error {
	if len(op.where) > maxPatterns {
		return failure(ErrFixedLimit, "the where clause has %d patterns, and the limit is %d", len(op.where), maxPatterns)
	}
	bound := map[Term]bool{}
	for _, t := range op.where {
		bound[t.S], bound[t.P], bound[t.O] = true, true, true
	}
	for _, t := range op.deletes {
		if t.hasBlank() {
			return failure(ErrInvalidPatch, "a triple to delete cannot hold a blank node or a list; match it with a variable in the where clause")
		}
	}
	for _, template := range [][]Triple{op.deletes, op.inserts} {
		for _, t := range template {
			for _, term := range t.terms() {
				if term.Kind == KindVariable && !bound[term] {
					return failure(ErrInvalidPatch, "the variable %s is not in the where clause", excerpt(term.String()))
				}
			}
		}
	}
	return nil
}

// blankOwners records which part of a patch uses each blank node.
type blankOwners map[Term]int

// claim records that part uses the blank nodes of these triples. It returns false if another part
// uses one of them.
func (o blankOwners) claim(part int, triples ...Triple) bool {
	for _, t := range triples {
		for _, term := range t.terms() {
			if term.Kind != KindBlank {
				continue
			}
			if owner, taken := o[term]; taken && owner != part {
				return false
			}
			o[term] = part
		}
	}
	return true
}
