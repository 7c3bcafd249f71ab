package rdf_test

import (
	"bytes"
	"errors"
	"io"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

func local(name string) rdf.Term { return rdf.IRI(base + "#" + name) }

func TestReadsTextAsPeopleSaveIt(t *testing.T) {
	want := rdf.NewGraph(rdf.Triple{S: local("é"), P: local("p"), O: rdf.LangString("Zoë", "en-gb")})
	for f, text := range map[rdf.Format]string{
		rdf.Turtle:   "prefix : <#>\n# note\n:é :p\n'Zoë'@EN-GB .\n",
		rdf.NTriples: "# note\n<" + base + "#é> <" + base + `#p> "Zo\u00EB"@en-GB .` + "\n",
		rdf.JSONLD:   "{\"@context\": {\"@vocab\": \"#\", \"@language\": \"en-GB\"},\n\"@id\": \"#é\", \"p\": \"Zoë\"}\n",
	} {
		for _, saved := range []string{
			text, "\ufeff" + text, strings.TrimSpace(text), "\n \t" + text + " \n\n",
			strings.ReplaceAll(text, "\n", "\r\n"), strings.ReplaceAll(text, "\n", "\r"),
		} {
			wantGraph(t, parse(t, saved, f), want)
		}
		_, err := read(strings.ReplaceAll(text, "é", "\xe9"), f)
		wantError(t, err, rdf.ErrSyntax, "0xE9 is not UTF-8")
		_, err = read("\xff\xfe#\x00\n\x00", f)
		wantError(t, err, rdf.ErrSyntax, "UTF-16")
	}
}

func TestBlankDocumentIsEmpty(t *testing.T) {
	for _, text := range []string{"", " ", "\ufeff\r\n"} {
		wantGraph(t, parse(t, text, rdf.Turtle), rdf.NewGraph())
	}
	wantRoundTrip(t, rdf.NewGraph())
}

func TestTurtleErrorsNamePlaceAndCause(t *testing.T) {
	for text, says := range map[string]string{
		"<a> <b> <c>":              "line 1, column 12: expected '.'",
		"\r\n\r\n<é> x:b <c> .":    `line 3, column 5: the prefix "x:" is not declared`,
		"<a> <b> <c d> .":          "%20",
		"<a> <b> \"x\ny\" .":       "not closed on its line",
		`<a> <b> "\uD83D\uDE00" .`: `\U and eight digits`,
		`<a> <b> "x"^^<a:/%zz> .`:  "datatype",
		"<a> <b> ?c .":             `found "?c"`,
		"<a> <b> { } .":            `found "{"`,
		`"a" <b> <c> .`:            "cannot be a subject",
	} {
		_, err := read(text, rdf.Turtle)
		wantError(t, err, rdf.ErrSyntax, says)
	}
}

func TestNTriplesRefusesTurtle(t *testing.T) {
	for _, text := range []string{
		"<a> <x:b> <x:c> .", "<x:a> a <x:c> .", "<x:a> <x:b> 1 .", "<x:a> <x:b> 'c' .", `<x:a> <x:b> """c""" .`,
		"<x:a> <x:b> <x:c>, <x:d> .", "[] <x:b> <x:c> .", "@prefix x: <x:> .", "@base <x:> .", `<x:a> <x:b> "c"^^<d> .`,
	} {
		_, err := read(text, rdf.NTriples)
		wantError(t, err, rdf.ErrSyntax, "line 1")
	}
}

func TestWritesTurtleForPeople(t *testing.T) {
	const text = `@prefix : <#> .
@prefix foaf: <http://xmlns.com/foaf/0.1/> .

:me
    a foaf:Person ;
    foaf:img <photos/me.png> ;
    :scores ( 1 2.5 true ) ;
    :home [
        :city "Oslo"@no
    ] .
`
	if got := write(t, parse(t, text, rdf.Turtle), rdf.Turtle); got != text {
		t.Errorf("got:\n%s", got)
	}
}

func TestWrittenTextStaysText(t *testing.T) {
	const text = "\"\"\" . <x:s> <x:p> <x:o> . </script> \\ \x00\r\n#"
	g := rdf.NewGraph(rdf.Triple{S: rdf.Blank("a b"), P: local("p"), O: rdf.Literal(text)},
		rdf.Triple{S: rdf.Blank("a_20b"), P: local("p"), O: rdf.IRI(`x:> . <y "z`)})
	want := rdf.NewGraph(rdf.Triple{S: rdf.Blank("1"), P: local("p"), O: rdf.Literal(text)},
		rdf.Triple{S: rdf.Blank("2"), P: local("p"), O: rdf.IRI("x:%3E%20.%20%3Cy%20%22z")})
	for _, f := range formats {
		wantGraph(t, parse(t, write(t, g, f), f), want)
		for _, bad := range []rdf.Triple{
			{S: local("s"), P: local("p"), O: rdf.LangString("x", "en . <a> <b> <c>")},
			{S: rdf.Literal("s"), P: local("p"), O: local("o")},
			{S: local("s"), P: local("p")},
		} {
			if rdf.Write(io.Discard, rdf.NewGraph(bad), f, base) == nil || rdf.NewEncoder(io.Discard, f, base).Encode(bad) == nil {
				t.Errorf("%s was written as %s", bad, f.MediaType())
			}
		}
	}
}

func TestEncoderStreams(t *testing.T) {
	member := rdf.Triple{S: rdf.IRI(base), P: rdf.IRI(ns.LDP + "contains"), O: local(strings.Repeat("m", 1000))}
	for _, f := range formats {
		var out bytes.Buffer
		reader, closed := io.Pipe()
		_ = reader.Close()
		working, broken := rdf.NewEncoder(&out, f, base), rdf.NewEncoder(closed, f, base)
		for range 100 {
			if err := working.Encode(member); err != nil {
				t.Fatal(err)
			}
			_ = broken.Encode(member)
		}
		if out.Len() == 0 {
			t.Errorf("%s: nothing is written before Close", f.MediaType())
		}
		if err := broken.Close(); !errors.Is(err, io.ErrClosedPipe) {
			t.Errorf("%s: Close after a failed write: %v", f.MediaType(), err)
		}
	}
}

func TestFormatOf(t *testing.T) {
	for contentType, want := range map[string]rdf.Format{
		"Text/Turtle ; charset=UTF-8": rdf.Turtle, `application/ld+json;profile="x"`: rdf.JSONLD,
		"application/n-triples": rdf.NTriples, "application/json": 0, "": 0,
	} {
		if got, ok := rdf.FormatOf(contentType); got != want || ok != (want != 0) {
			t.Errorf("FormatOf(%q) = %d, %t", contentType, got, ok)
		}
	}
	for contentType, want := range map[string]rdf.PatchFormat{
		"TEXT/N3;charset=utf-8": rdf.N3Patch, "application/sparql-update": rdf.SPARQLUpdate, "text/turtle": 0,
	} {
		if got, ok := rdf.PatchFormatOf(contentType); got != want || ok != (want != 0) {
			t.Errorf("PatchFormatOf(%q) = %d, %t", contentType, got, ok)
		}
	}
}
