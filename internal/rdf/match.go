package rdf

import (
	"cmp"
	"slices"
)

// A pattern is a triple of a patch, with its terms replaced by their ids in one graph.
type pattern struct {
	source  *Triple
	ids     idTriple // 0 where there is a variable or a blank node
	slots   [3]int   // the variable's index in a binding, or 0
	byValue bool     // the object is a literal whose value can be written in several ways
}

// A binding gives each variable's term, or 0. Index 0 belongs to no variable.
type binding []termID

func (p *pattern) fill(b binding) idTriple {
	ids := p.ids
	for position, slot := range p.slots {
		if slot != 0 {
			ids[position] = b[slot]
		}
	}
	return ids
}

func (p *pattern) quote() string { return excerpt(p.source.String()) }

// matcher searches a graph for the matches of one where clause, by backtracking. Blank nodes in
// the clause act as variables that nothing else can name.
type matcher struct {
	*edit
	unique   bool
	slots    map[Term]int
	named    int // slots up to this one are variables, the rest blank nodes
	patterns []pattern
	current  binding
	found    []binding
}

func newMatcher(e *edit, op *operation) *matcher {
	m := &matcher{edit: e, unique: op.unique, slots: map[Term]int{}}
	m.number(op.where, KindVariable)
	m.named = len(m.slots)
	m.number(op.where, KindBlank)
	m.current = make(binding, len(m.slots)+1)
	m.patterns = m.plan(m.compile(op.where))
	for term := range m.slots {
		if term.Kind == KindBlank {
			delete(m.slots, term) // in a template, the same label is a new node
		}
	}
	return m
}

func (m *matcher) number(triples []Triple, kind Kind) {
	for _, t := range triples {
		for _, term := range t.terms() {
			if term.Kind == kind && m.slots[term] == 0 {
				m.slots[term] = len(m.slots) + 1
			}
		}
	}
}

func (m *matcher) compile(triples []Triple) []pattern {
	patterns := make([]pattern, len(triples))
	for i := range triples {
		p := &patterns[i]
		p.source, p.byValue = &triples[i], hasCanonicalForm(triples[i].O)
		for position, term := range p.source.terms() {
			if term.Kind == KindVariable || term.Kind == KindBlank {
				p.slots[position] = m.slots[term]
			} else {
				p.ids[position] = m.g.intern(term)
			}
		}
	}
	return patterns
}

// plan orders patterns so that few candidates are tried. It starts from the most selective one and
// follows shared variables, taking a pattern at once when all its variables are bound.
func (m *matcher) plan(patterns []pattern) []pattern {
	slices.SortStableFunc(patterns, func(a, b pattern) int { return cmp.Compare(m.estimate(&a), m.estimate(&b)) })
	users := make([][]int, len(m.current))
	for i, p := range patterns {
		for _, slot := range p.slots {
			users[slot] = append(users[slot], i)
		}
	}
	ordered := make([]pattern, 0, len(patterns))
	taken, bound := make([]bool, len(patterns)), make([]bool, len(m.current))
	bound[0] = true
	take := func(i int) {
		if !taken[i] {
			taken[i], ordered = true, append(ordered, patterns[i])
		}
	}
	for start := range patterns {
		for queue := []int{start}; len(queue) > 0; queue = queue[1:] {
			take(queue[0])
			for _, slot := range patterns[queue[0]].slots {
				if bound[slot] {
					continue
				}
				bound[slot] = true
				queue = append(queue, users[slot]...)
				for _, i := range users[slot] {
					if s := patterns[i].slots; bound[s[subject]] && bound[s[predicate]] && bound[s[object]] {
						take(i)
					}
				}
			}
		}
	}
	return ordered
}

func (m *matcher) estimate(p *pattern) int {
	if p.slots == [3]int{} {
		return 0
	}
	if position := m.narrowest(p, p.ids); position >= 0 {
		return int(m.g.chain(position, p.ids[position]).count)
	}
	return m.g.Len()
}

// narrowest returns the position whose known term occurs in the fewest rows, or -1 if no term is
// known.
func (m *matcher) narrowest(p *pattern, ids idTriple) int {
	best := -1
	for position, id := range ids {
		if id == 0 || position == object && p.byValue {
			continue
		}
		if best < 0 || m.g.chain(position, id).count < m.g.chain(best, ids[best]).count {
			best = position
		}
	}
	return best
}

// matches returns at least one binding of the named variables. An empty clause matches once.
func (m *matcher) matches() []binding {
	m.search(0)
	if len(m.found) == 0 {
		m.fail(ErrConflict, "the where clause matches nothing in the document")
	}
	return m.found
}

func (m *matcher) search(depth int) {
	if depth == len(m.patterns) {
		m.record()
		return
	}
	p := &m.patterns[depth]
	want := p.fill(m.current)
	m.charge(1)
	if !slices.Contains(want[:], 0) {
		if m.g.live[want] != 0 || p.byValue && m.findByValue(want) != 0 {
			m.search(depth + 1)
		}
		return
	}
	position := m.narrowest(p, want)
	if position < 0 {
		for r := 1; r < len(m.g.rows); r++ {
			m.try(depth, want, &m.g.rows[r])
		}
		return
	}
	for r := m.g.chain(position, want[position]).first; r != 0; r = m.g.rows[r].next[position] {
		m.try(depth, want, &m.g.rows[r])
	}
}

// try binds the open variables of the pattern at depth to a row's terms, and searches on if it fits.
func (m *matcher) try(depth int, want idTriple, r *row) {
	m.charge(1)
	p, fits := &m.patterns[depth], !r.removed
	for position := 0; fits && position < len(want); position++ {
		switch id, slot := r.ids[position], p.slots[position]; {
		case want[position] != 0:
			fits = id == want[position] || position == object && p.byValue && m.sameValue(id, want[position])
		case m.current[slot] == 0:
			m.current[slot] = id
		default: // the variable is in the pattern twice
			fits = m.current[slot] == id
		}
	}
	if fits {
		m.search(depth + 1)
	}
	for position, slot := range p.slots {
		if want[position] == 0 {
			m.current[slot] = 0
		}
	}
}

func (m *matcher) record() {
	match := m.current[:m.named+1]
	m.charge(len(match))
	if !m.unique || len(m.found) == 0 {
		m.found = append(m.found, slices.Clone(match))
	} else if !slices.Equal(match, m.found[0]) {
		m.fail(ErrConflict, "the where clause matches the document in more than one way")
	}
}
