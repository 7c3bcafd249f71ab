package rdf

// maxNesting keeps what is written well within the depth that readers allow.
const maxNesting = 12

// layout tracks which nodes of a graph have been written, and finds the lists among the others.
type layout struct {
	g           *Graph
	first, rest termID
	written     []bool // by termID
	startsList  []bool // by termID: a well-formed list runs from this cell to rdf:nil
}

// A property is a predicate with all its objects for one subject.
type property struct {
	predicate termID
	objects   []termID
}

func newLayout(g *Graph) *layout {
	l := &layout{
		g: g, first: g.id(rdfFirst), rest: g.id(rdfRest),
		written: make([]bool, len(g.terms)), startsList: make([]bool, len(g.terms)),
	}
	// Walking back from the ends visits each cell once, however many lists are broken.
	for link := range g.triplesWith(object, g.id(rdfNil)) {
		for link[predicate] == l.rest && l.isCell(link[subject]) {
			l.startsList[link[subject]] = true
			for link = range g.triplesWith(object, link[subject]) {
				break
			}
		}
	}
	return l
}

func (l *layout) references(id termID) int32 { return l.g.chain(object, id).count }

func (l *layout) described(id termID) bool { return l.g.chain(subject, id).count > 0 }

// nestable reports whether id is a blank node that can be written at its one use, without a label.
func (l *layout) nestable(id termID) bool {
	return l.g.term(id).Kind == KindBlank && l.references(id) == 1 && !l.written[id]
}

func (l *layout) isCell(id termID) bool {
	return l.nestable(id) && l.g.chain(subject, id).count == 2 && l.value(id, l.first) != 0 && l.value(id, l.rest) != 0
}

func (l *layout) value(s, p termID) termID {
	for ids := range l.g.triplesWith(subject, s) {
		if ids[predicate] == p {
			return ids[object]
		}
	}
	return 0
}

// takeList returns the items of the list that starts at head, and marks its cells as written. It
// returns nil if no list starts there, or if one of its cells is written already.
func (l *layout) takeList(head termID) []termID {
	var cells []termID
	cell := head
	for ; l.startsList[cell] && !l.written[cell]; cell = l.value(cell, l.rest) {
		l.startsList[cell] = false
		cells = append(cells, cell)
	}
	if l.g.term(cell) != rdfNil {
		return nil
	}
	for i, c := range cells {
		l.written[c], cells[i] = true, l.value(c, l.first)
	}
	return cells
}

// properties groups what the graph says of s by predicate, in order of first appearance.
func (l *layout) properties(s termID) []property {
	var properties []property
	index := map[termID]int{}
	for ids := range l.g.triplesWith(subject, s) {
		i, ok := index[ids[predicate]]
		if !ok {
			i = len(properties)
			index[ids[predicate]] = i
			properties = append(properties, property{predicate: ids[predicate]})
		}
		properties[i].objects = append(properties[i].objects, ids[object])
	}
	return properties
}

// writeRemaining calls write for each subject that has not been written when the loop reaches it.
// Nodes that could be nested in others come last, so that most of them have been nested by then.
func (l *layout) writeRemaining(write func(termID)) {
	for _, last := range []bool{false, true} {
		for _, r := range l.g.rows {
			if s := r.ids[subject]; s != 0 && !r.removed && !l.written[s] && (last || !l.nestable(s)) {
				l.written[s] = true
				write(s)
			}
		}
	}
}
