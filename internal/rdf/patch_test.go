package rdf_test

import (
	"slices"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

func readPatch(f rdf.PatchFormat, text string) (*rdf.Patch, error) {
	return rdf.Reader{}.ParsePatch([]byte(prefixes+text), f, base)
}

func patched(g *rdf.Graph, f rdf.PatchFormat, text string) error {
	patch, err := readPatch(f, text)
	if err != nil {
		return err
	}
	return patch.Apply(g)
}

// A patchCase expects either the resulting graph, or an error of a given kind with the graph
// unchanged.
type patchCase struct {
	name, before, patch string
	kind                error
	after               string // or what the error says
}

func runPatchCases(t *testing.T, f rdf.PatchFormat, cases []patchCase) {
	for _, c := range cases {
		t.Run(c.name, func(t *testing.T) {
			g := turtle(t, c.before)
			before := slices.Collect(g.All())
			err := patched(g, f, c.patch)
			if c.kind != nil {
				wantError(t, err, c.kind, c.after)
				if after := slices.Collect(g.All()); !slices.Equal(after, before) {
					t.Fatalf("a refused patch left %v", after)
				}
				return
			}
			if err != nil {
				t.Fatal(err)
			}
			wantGraph(t, g, turtle(t, c.after))
		})
	}
}

const n3 = "_:patch a solid:InsertDeletePatch; "

var n3Cases = []patchCase{
	{"into nothing", "", n3 + "solid:inserts { <> :p 1 }.", nil, "<> :p 1."},
	{"type last, named", ":s :p 1.", "<#patch> solid:deletes { :s :p 1. }; solid:inserts { :s :p 2. }; a solid:InsertDeletePatch.", nil, ":s :p 2."},
	{"in brackets", "", "[ a solid:InsertDeletePatch; solid:inserts { :s :p 1 } ].", nil, ":s :p 1."},
	{"empty parts", ":s :p 1.", "<> a solid:InsertDeletePatch; solid:where {}; solid:deletes {}.", nil, ":s :p 1."},
	{"where", `:a :n "A"; :g "x". :b :n "B"; :g "x".`, n3 + `solid:where { ?w :n "A" }; solid:deletes { ?w :g "x" }; solid:inserts { ?w :g "y" }.`,
		nil, `:a :n "A"; :g "y". :b :n "B"; :g "x".`},
	{"variable used twice", ":a :p :a, :b.", n3 + "solid:where { ?x :p ?x }; solid:inserts { ?x :q 1 }.", nil, ":a :p :a, :b; :q 1."},
	{"blank node in where", ":a :p 1, 2.", n3 + "solid:where { ?x :p [] }; solid:inserts { ?x :q 1 }.", nil, ":a :p 1, 2; :q 1."},
	{"deleted and inserted", ":s :p 1.", n3 + "solid:deletes { :s :p 1 }; solid:inserts { :s :p 1 }.", nil, ":s :p 1."},
	{"deleted twice", ":s :p 1.", n3 + "solid:deletes { :s :p 1. :s :p 1 }.", nil, ""},
	{"new blank nodes", "_:b0 :p 1.", n3 + "solid:inserts { _:b0 :p 2; :q ([]) }.", nil, "[] :p 1. [] :p 2; :q ([])."},
	{"as rdflib.js edits a blank node", `:a :b [:city "X"], [:city "Y"; :lat 1.0e0].`,
		`_:patch solid:where { :a :b ?_g_L2C72 . ?_g_L2C72 :lat "1"^^xsd:double . :a :b ?_g_L2C72 . };
		solid:deletes { ?_g_L2C72 :city "Y" . }; solid:inserts { ?_g_L2C72 :city _:n15 . }; a solid:InsertDeletePatch .`,
		nil, `:a :b [:city "X"], [:city []; :lat 1.0e0].`},

	{"missing triple", ":s :p 1.", n3 + "solid:deletes { :s :p 1, 2 }; solid:inserts { :s :p 3 }.", rdf.ErrConflict, "lacks a triple"},
	{"no match", ":s :p 1.", n3 + "solid:where { ?s :p 2 }.", rdf.ErrConflict, "matches nothing"},
	{"no match without variables", ":s :p 1.", n3 + "solid:where { :s :p 2 }; solid:inserts { :s :p 3 }.", rdf.ErrConflict, "matches nothing"},
	{"two matches", ":s :p 1, 2.", n3 + "solid:where { :s :p ?o }; solid:deletes { :s :p ?o }.", rdf.ErrConflict, "more than one way"},
	{"literal bound as subject", ":s :p 1.", n3 + "solid:where { :s :p ?o }; solid:deletes { :s :p ?o }; solid:inserts { ?o :p 1 }.", rdf.ErrConflict, "cannot stand"},

	{"no patch", "", "", rdf.ErrInvalidPatch, "found 0"},
	{"no type", "", "_:p solid:inserts { :s :p 1 }.", rdf.ErrInvalidPatch, "found 0"},
	{"two patches", "", n3 + ". :other a solid:InsertDeletePatch.", rdf.ErrInvalidPatch, "found 2"},
	{"part twice", "", n3 + "solid:inserts { :s :p 1 }, { :s :p 2 }.", rdf.ErrInvalidPatch, "more than once"},
	{"part elsewhere", "", n3 + ". :other solid:inserts { :s :p 1 }.", rdf.ErrInvalidPatch, "other than the patch"},
	{"misspelt part", "", n3 + "solid:insert { :s :p 1 }.", rdf.ErrInvalidPatch, "terms#insert>"},
	{"part is no formula", "", n3 + "solid:inserts :s.", rdf.ErrInvalidPatch, "must be a formula"},
	{"nested formula", "", n3 + "solid:inserts { :s :p { :s :p 1 } }.", rdf.ErrInvalidPatch, "another formula"},
	{"unbound in inserts", "", n3 + "solid:inserts { ?s :p 1 }.", rdf.ErrInvalidPatch, "?s is not in the where"},
	{"unbound in deletes", "", n3 + "solid:where { ?s :p 1 }; solid:deletes { ?s :p ?o }.", rdf.ErrInvalidPatch, "?o is not in the where"},
	{"blank node in deletes", ":s :p [].", n3 + "solid:deletes { :s :p _:b0 }.", rdf.ErrInvalidPatch, "blank node"},
	{"label in where and inserts", "", n3 + "solid:where { _:x :p 1 }; solid:inserts { _:x :p 2 }.", rdf.ErrInvalidPatch, "shared"},
	{"label of the patch", "", n3 + "solid:inserts { _:patch :p 2 }.", rdf.ErrInvalidPatch, "shared"},
	{"unclosed", "", n3 + "solid:inserts { :s :p 1 .", rdf.ErrSyntax, "the end of the text"},
}

func TestN3Patch(t *testing.T) { runPatchCases(t, rdf.N3Patch, n3Cases) }

var sparqlCases = []patchCase{
	{"blank body", ":s :p 1.", " ", nil, ":s :p 1."},
	{"as Inrupt's client saves", `:a :n 007, "x"@en-GB.`, `DELETE DATA {:a :n 007, "x"@en-gb.}; INSERT DATA {<#new> a :T;` + "\n" + `:d 1.5, "\U0001f600".};`,
		nil, `:new a :T; :d 1.5, "😀".`},
	{"as rdflib.js respells literals", `:a :n 007, +3, 1.50, 1.5e0, true, "2020-01-01T01:00:00+01:00"^^xsd:dateTime, '{ "a": 1 }'^^rdf:JSON.`,
		`DELETE DATA { :a :n "7"^^xsd:integer, "3"^^xsd:integer, "1.5"^^xsd:decimal, "1.5"^^xsd:double, "1"^^xsd:boolean,
		"2020-01-01T00:00:00.000Z"^^xsd:dateTime, '{"a":1}'^^rdf:JSON . } ; INSERT DATA { :a :b _:n6 . _:n6 :c 1 . }`, nil, ":a :b [:c 1]."},
	{"exact spelling first", ":a :n 01, 1.", "DELETE DATA { :a :n 1 }", nil, ":a :n 01."},
	{"as rdflib.js edits a blank node", ":a :b [:c 1], [:c 2].", "DELETE { ?_g1 :c 2 . }\nINSERT { ?_g1 :c 3 . }\nWHERE { :a :b ?_g1 . ?_g1 :c 2 . :a :b ?_g1 . }",
		nil, ":a :b [:c 1], [:c 3]."},
	{"as rdflib.js sets one object", ":a :b [:c 1].", "WHERE { :a :b ?n1 . }\nDELETE DATA { ?n1 :c 1 . } ;\nINSERT DATA { ?n1 :c 2  . }", nil, ":a :b [:c 2]."},
	{"leading where, insert only", ":a :b [].", "WHERE { :a :b ?n } INSERT DATA { ?n :c 2 }", nil, ":a :b [:c 2]."},
	{"lower case, base and prefix", "", "base <x/> insert data{<a> :p TRUE}; prefix y: <y#> Insert Data{y:a :p 1}", nil, "<x/a> :p true. <x/y#a> :p 1."},
	{"in order", "", "INSERT DATA { :s :p 1, 2 }; DELETE DATA { :s :p 1 }", nil, ":s :p 2."},
	{"every match", ":a :p 1. :b :p 2.", "DELETE { ?s :p ?o } INSERT { ?s :q [:v ?o] } WHERE { ?s :p ?o }", nil, ":a :q [:v 1]. :b :q [:v 2]."},
	{"delete where", ":a :p 1; :q 2. :b :p 1.", "DELETE WHERE { :a ?p $o }", nil, ":b :p 1."},
	{"empty where", "", "INSERT { :s :p 1 } WHERE {}", nil, ":s :p 1."},

	{"missing triple undoes all", ":s :p 1, 2.", "DELETE DATA { :s :p 1 }; INSERT DATA { :s :p 1, 3 }; DELETE DATA { :s :p 4 }", rdf.ErrConflict, "lacks a triple"},
	{"other datatype", ":s :p 1.", "DELETE DATA { :s :p 1.0 }", rdf.ErrConflict, "lacks a triple"},
	{"other sign", ":s :p -1.", "DELETE DATA { :s :p 01 }", rdf.ErrConflict, "lacks a triple"},
	{"no match", ":s :p 1.", "INSERT { ?s :p 3 } WHERE { ?s :p 2 }", rdf.ErrConflict, "matches nothing"},
	{"variable in data", "", "INSERT DATA { ?s :p 1 }", rdf.ErrInvalidPatch, "?s"},
	{"blank node to delete", "", "DELETE DATA { [] :p 1 }", rdf.ErrInvalidPatch, "blank node"},
	{"label in two operations", "", "INSERT DATA { _:a :p 1 }; INSERT DATA { _:a :p 2 }", rdf.ErrInvalidPatch, "shared"},
	{"filter", ":s :p 1.", "DELETE { ?s :p ?o } WHERE { ?s :p ?o FILTER(?o > 1) }", rdf.ErrInvalidPatch, "FILTER is not supported"},
	{"graph", "", "INSERT DATA { GRAPH :g { :s :p 1 } }", rdf.ErrInvalidPatch, "GRAPH is not supported"},
	{"load", "", "LOAD <x>", rdf.ErrInvalidPatch, "LOAD is not supported"},
	{"using", "", "INSERT { :s :p 1 } USING :g WHERE {}", rdf.ErrInvalidPatch, "USING is not supported"},
	{"where after data", ":s :p 1.", "INSERT DATA { :s :p 2 } WHERE { :s :p 3 }", rdf.ErrSyntax, "after WHERE"},
	{"Turtle", "", ":s :p 1.", rdf.ErrSyntax, "expected INSERT or DELETE"},
}

func TestSPARQLUpdate(t *testing.T) { runPatchCases(t, rdf.SPARQLUpdate, sparqlCases) }

// Access control rests on these three answers.
func TestPatchSaysWhatItDoes(t *testing.T) {
	type does struct{ reads, inserts, deletes bool }
	for _, c := range []struct {
		format rdf.PatchFormat
		text   string
		want   does
	}{
		{rdf.N3Patch, n3 + "solid:where {}; solid:deletes {}; solid:inserts { :s :p 1 }.", does{inserts: true}},
		{rdf.N3Patch, n3 + "solid:where { :s :p 1 }.", does{reads: true}},
		{rdf.N3Patch, n3 + "solid:deletes { :s :p 1 }.", does{deletes: true}},
		{rdf.SPARQLUpdate, "", does{}},
		{rdf.SPARQLUpdate, "INSERT DATA { :s :p 1 }; DELETE DATA { :s :p 1 }", does{inserts: true, deletes: true}},
		{rdf.SPARQLUpdate, "INSERT DATA { :s :p 1 }; INSERT { :s :p 2 } WHERE { :s :q ?o }", does{reads: true, inserts: true}},
		{rdf.SPARQLUpdate, "DELETE WHERE { :s :p ?o }", does{reads: true, deletes: true}},
		{rdf.SPARQLUpdate, "WHERE { :s :p ?o } INSERT DATA { :s :q ?o }", does{reads: true, inserts: true}},
	} {
		patch, err := readPatch(c.format, c.text)
		if err != nil {
			t.Fatal(err)
		}
		if got := (does{patch.Reads(), patch.Inserts(), patch.Deletes()}); got != c.want {
			t.Errorf("%s: got %+v, want %+v", c.text, got, c.want)
		}
	}
}
