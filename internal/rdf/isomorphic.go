package rdf

import (
	"hash/maphash"
	"maps"
	"slices"
)

// Isomorphic reports whether a and b are the same graph but for the labels of blank nodes.
// It can be slow on large, highly regular structures of blank nodes, so do not use it on untrusted
// input.
func Isomorphic(a, b *Graph) bool {
	if a.Len() != b.Len() {
		return false
	}
	for t := range a.All() {
		if !t.hasBlank() && !b.Has(t) {
			return false
		}
	}
	seed := maphash.MakeSeed()
	return matchColours(newColouring(a, seed), newColouring(b, seed))
}

// probablyIsomorphic approximates Isomorphic in linear time. It reports whether a and b have the
// same number of triples, and blank nodes whose surroundings are the same up to three steps away.
func probablyIsomorphic(a, b *Graph) bool {
	seed := maphash.MakeSeed()
	colours := func(g *Graph) []uint64 {
		return slices.Sorted(maps.Values(newColouring(g, seed).mixed().mixed().mixed().colours))
	}
	return a.Len() == b.Len() && slices.Equal(colours(a), colours(b))
}

func (t Triple) hasBlank() bool { return t.S.Kind == KindBlank || t.O.Kind == KindBlank }

// A colouring gives each blank node a hash of its surroundings. Only nodes of one colour can
// stand for each other.
type colouring struct {
	g       *Graph
	seed    maphash.Seed
	triples []Triple // those with a blank node
	colours map[Term]uint64
}

func newColouring(g *Graph, seed maphash.Seed) colouring {
	c := colouring{g: g, seed: seed, colours: map[Term]uint64{}}
	for t := range g.All() {
		if t.hasBlank() {
			c.triples = append(c.triples, t)
		}
		for _, term := range t.terms() {
			if term.Kind == KindBlank {
				c.colours[term] = 0
			}
		}
	}
	return c
}

func (c colouring) of(t Term) uint64 {
	if t.Kind == KindBlank {
		return c.colours[t]
	}
	return maphash.Comparable(c.seed, t)
}

// refined mixes neighbours' colours into each node's until that tells no more nodes apart.
func (c colouring) refined() colouring {
	for classes := -1; classes != len(c.classes()); {
		classes = len(c.classes())
		c = c.mixed()
	}
	return c
}

func (c colouring) mixed() colouring {
	next := maps.Clone(c.colours)
	for _, t := range c.triples {
		for position, term := range t.terms() {
			if term.Kind == KindBlank {
				next[term] += maphash.Comparable(c.seed, [4]uint64{uint64(position), c.of(t.S), c.of(t.P), c.of(t.O)})
			}
		}
	}
	c.colours = next
	return c
}

func (c colouring) classes() map[uint64][]Term {
	classes := map[uint64][]Term{}
	for node, colour := range c.colours {
		classes[colour] = append(classes[colour], node)
	}
	return classes
}

func (c colouring) singleOut(node Term) colouring {
	c.colours = maps.Clone(c.colours)
	c.colours[node] = maphash.Comparable(c.seed, c.colours[node])
	return c
}

func matchColours(a, b colouring) bool {
	a, b = a.refined(), b.refined()
	ours, theirs := a.classes(), b.classes()
	if !maps.EqualFunc(ours, theirs, func(x, y []Term) bool { return len(x) == len(y) }) {
		return false
	}
	pairing := map[Term]Term{}
	var tied []Term
	for colour, nodes := range ours {
		for i, node := range nodes {
			pairing[node] = theirs[colour][i]
		}
		if len(nodes) > 1 {
			tied = nodes
		}
	}
	if a.mapsInto(b.g, pairing) {
		return true
	}
	return tied != nil && slices.ContainsFunc(theirs[a.colours[tied[0]]], func(candidate Term) bool {
		return matchColours(a.singleOut(tied[0]), b.singleOut(candidate))
	})
}

func (c colouring) mapsInto(g *Graph, pairing map[Term]Term) bool {
	rename := func(t Term) Term {
		if t.Kind == KindBlank {
			return pairing[t]
		}
		return t
	}
	return !slices.ContainsFunc(c.triples, func(t Triple) bool {
		return !g.Has(Triple{rename(t.S), t.P, rename(t.O)})
	})
}
