package rdf_test

import (
	"bytes"
	"errors"
	"flag"
	"fmt"
	"maps"
	"slices"
	"strings"
	"testing"

	"pgregory.net/rapid"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// check runs a property from a fixed seed, unless flags of rapid say otherwise.
func check(t *testing.T, property func(*rapid.T)) {
	t.Helper()
	for name, value := range map[string]string{"rapid.seed": "1", "rapid.checks": "500", "rapid.nofailfile": "true"} {
		if f := flag.Lookup(name); f.Value.String() == f.DefValue {
			if err := f.Value.Set(value); err != nil {
				t.Fatal(err)
			}
		}
	}
	rapid.Check(t, property)
}

func oneOf(values ...string) *rapid.Generator[string] { return rapid.SampledFrom(values) }

var (
	anyIRI = rapid.Custom(func(t *rapid.T) rdf.Term {
		return rdf.IRI(oneOf(base, base+"#", "https://pod.example/alice/", "https://pod.example/", ns.FOAF+"a", ns.Solid, "urn:x:").Draw(t, "start") +
			oneOf("", "me", "a.", "1", "-", "é", "a:b", "../x", "./", "/", "//x", "?q", "#", "%20", "@id", "_:b", "a/b#c").Draw(t, "end"))
	})
	anyBlank     = rapid.Map(oneOf("a", "b", "c", "d", "", "b0", "é ."), rdf.Blank)
	anyNode      = rapid.OneOf(anyIRI, anyBlank, rapid.Map(oneOf(base+"#me", base+"#key", ns.RDF+"nil"), rdf.IRI))
	anyPredicate = rapid.OneOf(anyIRI, rapid.Map(oneOf(
		ns.RDF+"type", ns.RDF+"first", ns.RDF+"rest", ns.Sec+"verificationMethod", ns.Sec+"authenticationMethod", ns.Sec+"controller",
		ns.Sec+"expiration", ns.DID+"service", ns.DID+"serviceEndpoint", ns.AS+"alsoKnownAs", ns.Solid+"oidcIssuer"), rdf.IRI))
	anyText    = rapid.OneOf(rapid.String(), oneOf("1", "01", "1.", "1.0", "-.5e3", "true", "TRUE", `"""`, `\`, "{}", "@id", ""))
	anyLiteral = rapid.Custom(func(t *rapid.T) rdf.Term {
		if lang := oneOf("", "", "", "en", "zh-Hant-1996").Draw(t, "lang"); lang != "" {
			return rdf.LangString(anyText.Draw(t, "text"), lang)
		}
		return rdf.Typed(anyText.Draw(t, "text"), oneOf(ns.XSD+"string", ns.XSD+"integer", ns.XSD+"decimal", ns.XSD+"double",
			ns.XSD+"boolean", ns.XSD+"dateTime", ns.RDF+"JSON", base+"#unit").Draw(t, "datatype"))
	})
	anyObject = rapid.OneOf(anyNode, anyBlank, anyLiteral)
)

// anyGraph has lists and typed keys, which other triples may share, break or tie in knots.
func anyGraph(t *rapid.T) *rdf.Graph {
	g := rdf.NewGraph()
	add := func(s rdf.Term, p string, o rdf.Term) { g.Add(rdf.Triple{S: s, P: rdf.IRI(p), O: o}) }
	for i := range rapid.IntRange(0, 12).Draw(t, "statements") {
		s, p := anyNode.Draw(t, "s"), anyPredicate.Draw(t, "p").Value
		switch oneOf("triple", "triple", "triple", "list", "key").Draw(t, "shape") {
		case "list":
			for j, item := range rapid.SliceOfN(anyObject, 0, 3).Draw(t, "items") {
				cell := rapid.OneOf(rapid.Just(rdf.Blank(fmt.Sprint(i, "-", j))), anyBlank).Draw(t, "cell")
				add(s, p, cell)
				add(cell, ns.RDF+"first", item)
				s, p = cell, ns.RDF+"rest"
			}
			add(s, p, rdf.IRI(ns.RDF+"nil"))
		case "key":
			add(local("me"), p, s)
			add(s, ns.RDF+"type", rdf.IRI(ns.Sec+oneOf("Multikey", "JsonWebKey").Draw(t, "class")))
			add(s, ns.Sec+"publicKeyJwk", rdf.Typed(oneOf(`{"@id":"x","k":[1]}`, `{}`, `[1]`, `{`).Draw(t, "jwk"), ns.RDF+"JSON"))
			add(s, ns.Sec+"publicKeyMultibase", rdf.Typed(anyText.Draw(t, "key"), ns.Sec+"multibase"))
		default:
			add(s, p, anyObject.Draw(t, "o"))
		}
	}
	return g
}

func TestWhatIsWrittenReadsBack(t *testing.T) {
	check(t, func(t *rapid.T) { wantRoundTrip(t, anyGraph(t)) })
}

func TestWhatIsStreamedReadsBack(t *testing.T) {
	check(t, func(t *rapid.T) {
		g := anyGraph(t)
		for _, f := range formats {
			var out bytes.Buffer
			e := rdf.NewEncoder(&out, f, base)
			for triple := range g.All() {
				_ = e.Encode(triple) // Close reports it
			}
			if err := e.Close(); err != nil {
				t.Fatal(err)
			}
			wantGraph(t, parse(t, out.String(), f), g)
		}
	})
}

func TestWhatIsCompactedReadsBack(t *testing.T) {
	check(t, func(t *rapid.T) { wantCompactRoundTrip(t, anyGraph(t)) })
}

// The model tries every value for every variable.
func TestPatchAgreesWithANaiveModel(t *testing.T) {
	names := []string{":a", ":b", ":c"}
	triples := func(most int, terms ...string) *rapid.Generator[[]string] {
		triple := rapid.Map(rapid.SliceOfN(oneOf(terms...), 3, 3), func(s []string) string { return strings.Join(s, " ") + ". " })
		return rapid.SliceOfN(triple, 0, most)
	}
	check(t, func(t *rapid.T) {
		document := triples(20, names...).Draw(t, "document")
		where := triples(3, append([]string{"?x", "?y"}, names...)...).Draw(t, "where")
		usable := slices.Concat(names, strings.Fields(strings.ReplaceAll(strings.Join(where, ""), ".", "")))
		deletes, inserts := triples(2, usable...).Draw(t, "deletes"), triples(2, usable...).Draw(t, "inserts")

		lacking := func(triple string) bool { return !slices.Contains(document, triple) }
		matches := map[string]bool{}
		var gone, added []string
		for _, x := range names {
			for _, y := range names {
				fill := func(patterns []string) []string {
					return strings.SplitAfter(strings.NewReplacer("?x", x, "?y", y).Replace(strings.Join(patterns, "")), ". ")[:len(patterns)]
				}
				if match := fill(where); !slices.ContainsFunc(match, lacking) {
					matches[fmt.Sprint(match)] = true
					gone, added = append(gone, fill(deletes)...), append(added, fill(inserts)...)
				}
			}
		}
		kept := slices.DeleteFunc(slices.Clone(document), func(triple string) bool { return slices.Contains(gone, triple) })

		for f, form := range map[rdf.PatchFormat]string{
			rdf.N3Patch:      n3 + "solid:deletes {%s}; solid:inserts {%s}; solid:where {%s}.",
			rdf.SPARQLUpdate: "DELETE {%s} INSERT {%s} WHERE {%s}",
		} {
			want, wantErr := slices.Concat(kept, added), error(nil)
			if len(matches) == 0 || len(matches) > 1 && f == rdf.N3Patch || slices.ContainsFunc(gone, lacking) {
				want, wantErr = document, rdf.ErrConflict
			}
			g := turtle(t, strings.Join(document, ""))
			err := patched(g, f, fmt.Sprintf(form, strings.Join(deletes, ""), strings.Join(inserts, ""), strings.Join(where, "")))
			if !errors.Is(err, wantErr) {
				t.Fatalf("%s: got %v, want %v with the matches %v", f.MediaType(), err, wantErr, slices.Collect(maps.Keys(matches)))
			}
			wantGraph(t, g, turtle(t, strings.Join(want, "")))
		}
	})
}
