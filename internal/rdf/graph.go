package rdf

import (
	"iter"
	"maps"
	"slices"
	"strconv"
)

// Graph is a set of triples that remembers the order in which they were added. The zero Graph is
// empty. Any number of goroutines may read a Graph while none changes it.
type Graph struct {
	ids   map[termKey]termID
	terms []termEntry // by termID; entry 0 stands for every term that is not in the graph
	rows  []row       // by rowID; row 0 ends every chain
	live  map[idTriple]rowID

	literalTypes   []literalType // by literalTypeID, after the plain ones
	literalTypeIDs map[literalType]literalTypeID

	weight      int64
	blanks      int               // how many labels freshBlank has tried
	prefixes    map[string]string // prefix name to namespace, as the source declared them
	namedGraphs bool
	unmapped    bool
}

type (
	termID        int32
	rowID         int32
	literalTypeID int32
	idTriple      [3]termID
)

// Positions in a triple.
const (
	subject = iota
	predicate
	object
)

// A termKey is a Term in less than half the memory.
type termKey struct {
	value string
	typ   literalTypeID
}

// A literalType is a literal's datatype and language. A term that has neither uses its Kind as its
// literalTypeID.
type literalType struct{ datatype, lang string }

const firstLiteralType literalTypeID = 1 << 8

// A termEntry holds, for each position, the linked list of the rows that have the term there.
type termEntry struct {
	termKey
	chains [3]chain
}

type chain struct {
	first, last rowID
	count       int32 // of rows that are not removed
}

// A row is one triple. A removed row stays in its chains, so that a failed patch can restore it in
// its original order.
type row struct {
	ids     idTriple
	next    [3]rowID
	removed bool
}

// NewGraph returns a graph of the given triples.
func NewGraph(triples ...Triple) *Graph {
	g := new(Graph)
	for _, t := range triples {
		g.Add(t)
	}
	return g
}

// Len returns the number of triples.
func (g *Graph) Len() int { return len(g.live) }

// Has reports whether t is in the graph.
func (g *Graph) Has(t Triple) bool { return g.live[g.lookup(t)] != 0 }

// Add puts t in the graph, unless it is there already.
func (g *Graph) Add(t Triple) { g.insert(idTriple{g.intern(t.S), g.intern(t.P), g.intern(t.O)}) }

// Remove takes t out of the graph, if it is there.
func (g *Graph) Remove(t Triple) {
	if r := g.live[g.lookup(t)]; r != 0 {
		g.setRemoved(r, true)
	}
}

// All yields the triples in order. The loop may remove triples.
func (g *Graph) All() iter.Seq[Triple] {
	return func(yield func(Triple) bool) {
		for r, end := 1, len(g.rows); r < end; r++ {
			if !g.rows[r].removed && !yield(g.triple(g.rows[r].ids)) {
				return
			}
		}
	}
}

// Objects returns every o for which the graph has (s, p, o), in order.
func (g *Graph) Objects(s, p Term) []Term { return g.neighbours(subject, s, p, object) }

// Subjects returns every s for which the graph has (s, p, o), in order.
func (g *Graph) Subjects(p, o Term) []Term { return g.neighbours(object, o, p, subject) }

// About returns the triples whose subject is s, in order.
func (g *Graph) About(s Term) []Triple {
	var found []Triple
	for ids := range g.triplesWith(subject, g.id(s)) {
		found = append(found, g.triple(ids))
	}
	return found
}

// Clone returns a copy that can be changed without affecting g.
func (g *Graph) Clone() *Graph {
	c := *g
	c.ids, c.live, c.prefixes = maps.Clone(g.ids), maps.Clone(g.live), maps.Clone(g.prefixes)
	c.literalTypes, c.literalTypeIDs = slices.Clone(g.literalTypes), maps.Clone(g.literalTypeIDs)
	c.terms, c.rows = slices.Clone(g.terms), slices.Clone(g.rows)
	return &c
}

// HasNamedGraphs reports whether the JSON-LD source had named graphs. A Graph holds the default
// graph only, so writing it over its source would lose them.
func (g *Graph) HasNamedGraphs() bool { return g.namedGraphs }

// HasUnmappedKeys reports whether the JSON-LD source had keys that yield no triples: those that its
// context gives no IRI, @index and @direction. Writing the graph over its source would lose them.
func (g *Graph) HasUnmappedKeys() bool { return g.unmapped }

func (g *Graph) neighbours(from int, start, p Term, to int) []Term {
	var found []Term
	if want := g.id(p); want != 0 {
		for ids := range g.triplesWith(from, g.id(start)) {
			if ids[predicate] == want {
				found = append(found, g.term(ids[to]))
			}
		}
	}
	return found
}

// triplesWith yields the triples that have the term id in the given position.
func (g *Graph) triplesWith(position int, id termID) iter.Seq[idTriple] {
	return func(yield func(idTriple) bool) {
		for r := g.chain(position, id).first; r != 0; r = g.rows[r].next[position] {
			if !g.rows[r].removed && !yield(g.rows[r].ids) {
				return
			}
		}
	}
}

func (g *Graph) chain(position int, id termID) chain {
	if id == 0 {
		return chain{}
	}
	return g.terms[id].chains[position]
}

func (g *Graph) term(id termID) Term {
	key := g.terms[id].termKey
	if key.typ < firstLiteralType {
		return Term{Kind: Kind(key.typ), Value: key.value}
	}
	s := g.literalTypes[key.typ-firstLiteralType]
	return Term{Kind: KindLiteral, Value: key.value, Datatype: s.datatype, Lang: s.lang}
}

// key returns the map key for t. Its typ is -1 if the graph has no literal with the
// datatype and language of t.
func (g *Graph) key(t Term) termKey {
	if t.Datatype == "" && t.Lang == "" {
		return termKey{t.Value, literalTypeID(t.Kind)}
	}
	if id, ok := g.literalTypeIDs[literalType{t.Datatype, t.Lang}]; ok {
		return termKey{t.Value, id}
	}
	return termKey{t.Value, -1}
}

// id returns 0 for a term that the graph has never held.
func (g *Graph) id(t Term) termID { return g.ids[g.key(t)] }

func (g *Graph) triple(ids idTriple) Triple {
	return Triple{g.term(ids[subject]), g.term(ids[predicate]), g.term(ids[object])}
}

func (g *Graph) lookup(t Triple) idTriple { return idTriple{g.id(t.S), g.id(t.P), g.id(t.O)} }

func (g *Graph) intern(t Term) termID {
	key := g.key(t)
	if id := g.ids[key]; id != 0 {
		return id
	}
	if g.ids == nil {
		g.ids, g.live, g.literalTypeIDs = map[termKey]termID{}, map[idTriple]rowID{}, map[literalType]literalTypeID{}
		g.terms, g.rows = make([]termEntry, 1, 16), make([]row, 1, 16)
	}
	if key.typ < 0 {
		s := literalType{t.Datatype, t.Lang}
		key.typ = firstLiteralType + literalTypeID(len(g.literalTypes))
		g.literalTypes, g.literalTypeIDs[s] = append(g.literalTypes, s), key.typ
	}
	id := termID(len(g.terms))
	g.ids[key] = id
	g.terms = append(growIfFull(g.terms), termEntry{termKey: key})
	return id
}

// insert adds a triple of interned terms and returns its row, or 0 if it was there already.
func (g *Graph) insert(ids idTriple) rowID {
	if g.live[ids] != 0 {
		return 0
	}
	r := rowID(len(g.rows))
	g.rows = append(growIfFull(g.rows), row{ids: ids})
	for position, id := range ids {
		c := &g.terms[id].chains[position]
		if c.first == 0 {
			c.first = r
		} else {
			g.rows[c.last].next[position] = r
		}
		c.last = r
	}
	g.setRemoved(r, false)
	return r
}

func (g *Graph) setRemoved(r rowID, removed bool) {
	g.rows[r].removed = removed
	ids, change := g.rows[r].ids, int32(1)
	if removed {
		change = -1
		delete(g.live, ids)
	} else {
		g.live[ids] = r
	}
	for position, id := range ids {
		g.terms[id].chains[position].count += change
	}
	g.weight += int64(change) * g.triple(ids).weight()
}

// growIfFull doubles the capacity of a full slice. append grows a large slice by only a quarter,
// which copies each element about five times in all.
func growIfFull[T any](s []T) []T {
	if len(s) == cap(s) {
		return slices.Grow(s, len(s))
	}
	return s
}

// freshBlank returns a blank node that the graph has never held.
func (g *Graph) freshBlank() Term {
	for {
		b := Blank("b" + strconv.Itoa(g.blanks))
		g.blanks++
		if g.id(b) == 0 {
			return b
		}
	}
}
