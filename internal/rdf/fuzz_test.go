package rdf_test

import (
	"errors"
	"slices"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

func wantRefusal(t *testing.T, err error, kinds ...error) {
	t.Helper()
	if !slices.ContainsFunc(kinds, func(kind error) bool { return errors.Is(err, kind) }) {
		t.Fatalf("an error of no known kind: %v", err)
	}
}

// wantWritable checks a fuzzed graph, unless Isomorphic could take long over it.
func wantWritable(t *testing.T, g *rdf.Graph) {
	t.Helper()
	if g.Len() <= 40 {
		wantRoundTrip(t, g)
	}
}

func fuzzDocuments(f *testing.F, format rdf.Format, seeds ...string) {
	for _, seed := range seeds {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if g, err := read(text, format); err != nil {
			wantRefusal(t, err, rdf.ErrSyntax, rdf.ErrTooLarge)
		} else {
			wantWritable(t, g)
		}
	})
}

func FuzzTurtle(f *testing.F) {
	fuzzDocuments(f, rdf.Turtle,
		`@prefix : <#>. @base <../a/>. :s a :T; :p "x"@en-GB, '''y\n'''^^:d, 1, -.5, 1e3, true, <b?c#d>.`,
		"PREFIX é: <x:>\r\n# note\n[ é:a\\.b%20 (1 () [] _:b.c) ] <\\u00e9> \"\\U0001F600\" .",
		"_:a <x:p> _:a; <http://www.w3.org/1999/02/22-rdf-syntax-ns#rest> ().")
}

func FuzzJSONLD(f *testing.F) {
	fuzzDocuments(f, rdf.JSONLD,
		about(`"@type": "T", "p": [1.5, true, {"@list": [{"@set": ["\u00e9"]}]}], "@reverse": {"q": {"@id": "_:a"}}`),
		`{"@context": `+profileContext+`, "id": "#me", "authentication": {"type": "JsonWebKey", "publicKeyJwk": {"x": [1]}}, "@included": []}`,
		`[{"@context": {"@base": "a/", "@version": 1.1, "x": "x:/", "m": {"@id": "x:m", "@container": "@language", "@context": null}}, "m": {"en": "a"}}]`,
		`{"@context": {"@import": "https://www.w3.org/ns/activitystreams", "n": "@nest"}, "@graph": {"n": {"name": {"@value": "a", "@type": "#t"}}}}`)
}

func FuzzCompact(f *testing.F) {
	f.Add(profileContext, `:me sec:authenticationMethod [a sec:Multikey; sec:controller :me]; :p (1 "a"@en). :a :p :me.`)
	f.Add(`{"@vocab": "#", "m": {"@container": "@language"}, "l": {"@container": "@list"}, "r": {"@reverse": "p"}}`, `:me :m "a"@en; :l ([:p 1]).`)
	f.Add("{\"t\": \"x:\x8c\"}", ":me :p 1.")
	f.Fuzz(func(t *testing.T, context, document string) {
		g, err := read(prefixes+document, rdf.Turtle)
		if err != nil || g.Len() > 40 || strings.Contains(write(t, g, rdf.NTriples), "#publicKey") { // keys are respelt
			return
		}
		if text, err := rdf.Compact(g, local("me"), base, []byte(context)); err != nil {
			wantRefusal(t, err, rdf.ErrConflict, rdf.ErrTooLarge)
		} else {
			wantGraph(t, parse(t, string(text), rdf.JSONLD), g)
		}
	})
}

func fuzzPatches(f *testing.F, format rdf.PatchFormat, seeds []patchCase) {
	for _, seed := range seeds {
		f.Add(seed.before, seed.patch)
	}
	f.Fuzz(func(t *testing.T, document, text string) {
		patch, err := readPatch(format, text)
		if err != nil {
			wantRefusal(t, err, rdf.ErrSyntax, rdf.ErrInvalidPatch, rdf.ErrTooLarge)
			return
		}
		g, err := read(prefixes+document, rdf.Turtle)
		if err != nil {
			return
		}
		before := slices.Collect(g.All())
		if err := patch.Apply(g); err != nil {
			wantRefusal(t, err, rdf.ErrConflict, rdf.ErrTooLarge)
			if !slices.Equal(slices.Collect(g.All()), before) {
				t.Fatal("a refused patch changed the graph")
			}
			return
		}
		if !patch.Deletes() && slices.ContainsFunc(before, func(old rdf.Triple) bool { return !g.Has(old) }) {
			t.Fatal("a patch deleted without saying so")
		}
		if !patch.Inserts() && g.Len() > len(before) {
			t.Fatal("a patch inserted without saying so")
		}
		wantWritable(t, g)
	})
}

func FuzzN3Patch(f *testing.F) { fuzzPatches(f, rdf.N3Patch, n3Cases) }

func FuzzSPARQLUpdate(f *testing.F) { fuzzPatches(f, rdf.SPARQLUpdate, sparqlCases) }
