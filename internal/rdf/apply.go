package rdf

import (
	"slices"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
)

// The work of one patch, counted in triples looked at, may reach workFloor plus workPerTriple for
// each triple of the document and of the patch.
const (
	workFloor     = 1 << 20
	workPerTriple = 16
)

// Apply changes g, or fails and leaves its triples as they were.
//
// It returns ErrConflict if a triple to delete is missing, or if a where clause has no match. In N3
// Patch a second match is a conflict too, whereas SPARQL Update acts on all matches. A patch that
// takes too long to match, or makes the graph too large to read again, gives ErrTooLarge.
func (p *Patch) Apply(g *Graph) error {
	if g.namedGraphs {
		return failure(ErrConflict, "the document has named graphs, which a patch would lose; replace it whole")
	}
	size := g.Len()
	for _, op := range p.operations {
		size += len(op.where) + len(op.deletes) + len(op.inserts)
	}
	e := edit{g: g, maxWork: p.workFloor + workPerTriple*size, maxWeight: p.maxWeight, values: map[termID]termID{}, byValue: map[idTriple][]rowID{}}
	defer e.slot.release()
	if err := e.run(p.operations); err != nil {
		for _, r := range slices.Backward(e.changed) {
			g.setRemoved(r, !g.rows[r].removed)
		}
		return err
	}
	for name, namespace := range p.prefixes {
		if g.prefixes == nil {
			g.prefixes = map[string]string{}
		}
		if _, taken := g.prefixes[name]; !taken {
			g.prefixes[name] = namespace
		}
	}
	return nil
}

// An edit is the state of a patch that is being applied. Its methods fail by panicking with a
// bailout.
type edit struct {
	g             *Graph
	changed       []rowID // added or removed, in order
	work, maxWork int
	maxWeight     int64
	slot          workSlot // acquired once the work grows large, which it can even for a short patch

	values  map[termID]termID    // what valueOf has worked out
	byValue map[idTriple][]rowID // rows up to indexed, by the value of their object
	indexed int
}

func (e *edit) fail(kind error, format string, args ...any) {
	panic(bailout{failure(kind, format, args...)})
}

func (e *edit) charge(work int) {
	if e.work += work; e.work > e.maxWork {
		e.fail(ErrTooLarge, "matching the patch takes more than the limit of %d steps; make the where clause more specific", e.maxWork)
	}
	if e.work > smallBytes {
		e.slot.acquire(e.work + e.g.Len())
	}
}

func (e *edit) run(operations []operation) (err error) {
	defer recoverBailout(&err)
	for i := range operations {
		op := &operations[i]
		m := newMatcher(e, op)
		matches := m.matches()
		e.remove(m.compile(op.deletes), matches)
		e.add(m.compile(op.inserts), matches)
	}
	return nil
}

// remove finds every triple before it removes any, since a patch may name one twice.
func (e *edit) remove(templates []pattern, matches []binding) {
	var toRemove []rowID
	for _, match := range matches {
		e.charge(len(templates))
		for _, template := range templates {
			ids := template.fill(match)
			r := e.g.live[ids]
			if r == 0 && template.byValue {
				r = e.findByValue(ids)
			}
			if r == 0 {
				// The pattern is quoted, and not what matched it, so that no stored text is echoed.
				e.fail(ErrConflict, "the document lacks a triple to delete: %s", template.quote())
			}
			toRemove = append(toRemove, r)
		}
	}
	for _, r := range toRemove {
		if !e.g.rows[r].removed {
			e.g.setRemoved(r, true)
			e.changed = append(e.changed, r)
		}
	}
}

func (e *edit) add(templates []pattern, matches []binding) {
	const costOfInsert = 8 // in steps of matching
	for _, match := range matches {
		e.charge(costOfInsert * len(templates))
		fresh := map[Term]termID{}
		for _, template := range templates {
			ids := template.fill(match)
			for position, term := range template.source.terms() {
				if term.Kind == KindBlank {
					if fresh[term] == 0 {
						fresh[term] = e.g.intern(e.g.freshBlank())
					}
					ids[position] = fresh[term]
				}
			}
			if !e.g.term(ids[subject]).isNode() || e.g.term(ids[predicate]).Kind != KindIRI {
				e.fail(ErrConflict, "a variable matched a value that cannot stand in its place in %s", template.quote())
			}
			if r := e.g.insert(ids); r != 0 {
				e.changed = append(e.changed, r)
			}
			if e.g.weight > e.maxWeight {
				e.fail(ErrTooLarge, "with every IRI written out, the patched document would pass the limit of %s", bytesize.Readable(e.maxWeight))
			}
		}
	}
}
