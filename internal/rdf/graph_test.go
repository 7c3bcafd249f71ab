package rdf_test

import (
	"slices"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

func TestGraphIsAnOrderedSet(t *testing.T) {
	original := turtle(t, ":s :p :c, :a, :b, :a ; :q :a . :t :p :a .")
	g := original.Clone()
	gone := rdf.Triple{S: local("s"), P: local("p"), O: local("a")}
	g.Remove(gone)
	if got := g.Objects(local("s"), local("p")); !slices.Equal(got, []rdf.Term{local("c"), local("b")}) {
		t.Errorf("Objects = %v", got)
	}
	if got := g.Subjects(local("p"), local("a")); !slices.Equal(got, []rdf.Term{local("t")}) {
		t.Errorf("Subjects = %v", got)
	}
	if g.Has(gone) || g.Len() != 4 || len(g.About(local("s"))) != 3 || g.About(local("absent")) != nil {
		t.Errorf("after Remove: %v", slices.Collect(g.All()))
	}
	if !original.Has(gone) || original.Len() != 5 {
		t.Error("changing a clone changed the original")
	}
}

// The other tests are only as good as Isomorphic.
func TestIsomorphic(t *testing.T) {
	const twoTriangles = "_:a :p _:b. _:b :p _:c. _:c :p _:a. _:d :p _:e. _:e :p _:f. _:f :p _:d."
	for _, c := range []struct {
		a, b string
		want bool
	}{
		{twoTriangles, "_:f :p _:a. _:b :p _:c. _:a :p _:e. _:d :p _:b. _:e :p _:f. _:c :p _:d.", true},
		{twoTriangles, "_:a :p _:b. _:b :p _:c. _:c :p _:d. _:d :p _:e. _:e :p _:f. _:f :p _:a.", false},
		{":s :p (1 2).", ":s :p (2 1).", false},
		{"_:a :p 1; :q 2.", "_:a :p 1. _:b :q 2.", false},
		{":s :p 1.", ":s :p 01.", false},
		{":s :p 1.", ":s :p 1, 2.", false},
		{":s :p [].", ":s :p :o.", false},
	} {
		a, b := turtle(t, c.a), turtle(t, c.b)
		if rdf.Isomorphic(a, b) != c.want || rdf.Isomorphic(b, a) != c.want {
			t.Errorf("%s and %s: want %t", c.a, c.b, c.want)
		}
	}
}
