package rdf

// maxNesting keeps what is written well within the depth that readers allow.
const maxNesting = 12

// layout tracks which nodes of a graph a writer has placed, and finds the lists among the others.
type layout struct {
	g           *Graph
	first, rest termID
	placed      []bool // by termID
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
		placed: make([]bool, len(g.terms)), startsList: make([]bool, len(g.terms)),
	}
	// Walking back from the ends visits each cell once, however many lists are broken.
	for link := range g.with(object, g.id(rdfNil)) {
		for link[predicate] == l.rest && l.isCell(link[subject]) {
			l.startsList[link[subject]] = true
			for link = range g.with(object, link[subject]) {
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
	return l.g.term(id).Kind == KindBlank && l.references(id) == 1 && !l.placed[id]
}

func (l *layout) isCell(id termID) bool {
	return l.nestable(id) && l.g.chain(subject, id).count == 2 && l.value(id, l.first) != 0 && l.value(id, l.rest) != 0
}

func (l *layout) value(s, p termID) termID {
	for ids := range l.g.with(subject, s) {
		if ids[predicate] == p {
			return ids[object]
		}
	}
	return 0
}

// takeList returns the items of the list that starts at head, and marks its cells as placed. It
// returns nil if no list starts there, or if one of its cells is placed already.
func (l *layout) takeList(head termID) []termID {
	var cells []termID
	cell := head
	for ; l.startsList[cell] && !l.placed[cell]; cell = l.value(cell, l.rest) {
		l.startsList[cell] = false
		cells = append(cells, cell)
	}
	if l.g.term(cell) != rdfNil {
		return nil
	}
	for i, c := range cells {
		l.placed[c], cells[i] = true, l.value(c, l.first)
	}
	return cells
}

// properties groups what the graph says of s by predicate, in order of first appearance.
func (l *layout) properties(s termID) []property {
	var properties []property
	index := map[termID]int{}
	for ids := range l.g.with(subject, s) {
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

// placeRemaining calls place for each subject that is not placed by the time its turn comes.
// Nodes that could be nested in others come last, so that they usually have been.
func (l *layout) placeRemaining(place func(termID)) {
	for _, last := range []bool{false, true} {
		for _, r := range l.g.rows {
			if s := r.ids[subject]; s != 0 && !r.removed && !l.placed[s] && (last || !l.nestable(s)) {
				l.placed[s] = true
				place(s)
			}
		}
	}
}
