package rdf_test

import (
	"bytes"
	"context"
	"errors"
	"os"
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

const base = "https://pod.example/alice/doc"

// prefixes goes ahead of the Turtle and the patches in tests. It is valid in all three languages.
const prefixes = `PREFIX : <#> PREFIX xsd: <http://www.w3.org/2001/XMLSchema#>
PREFIX rdf: <http://www.w3.org/1999/02/22-rdf-syntax-ns#> PREFIX solid: <http://www.w3.org/ns/solid/terms#>
PREFIX sec: <https://w3id.org/security#> PREFIX as: <https://www.w3.org/ns/activitystreams#>
`

var formats = []rdf.Format{rdf.Turtle, rdf.NTriples, rdf.JSONLD}

// failer is what testing.TB and rapid.T share.
type failer interface {
	Helper()
	Fatalf(format string, args ...any)
}

func read(text string, f rdf.Format) (*rdf.Graph, error) {
	return rdf.Reader{}.Parse(context.Background(), []byte(text), f, base)
}

func parse(t failer, text string, f rdf.Format) *rdf.Graph {
	t.Helper()
	g, err := read(text, f)
	if err != nil {
		t.Fatalf("%v, in:\n%.2000s", err, text)
	}
	return g
}

func turtle(t failer, text string) *rdf.Graph {
	t.Helper()
	return parse(t, prefixes+text, rdf.Turtle)
}

func write(t failer, g *rdf.Graph, f rdf.Format) string {
	t.Helper()
	var out bytes.Buffer
	if err := rdf.Write(&out, g, f, base); err != nil {
		t.Fatalf("%v", err)
	}
	return out.String()
}

func wantGraph(t failer, got, want *rdf.Graph) {
	t.Helper()
	if !rdf.Isomorphic(got, want) {
		t.Fatalf("got:\n%s\nwant:\n%s", write(t, got, rdf.NTriples), write(t, want, rdf.NTriples))
	}
}

func wantError(t failer, err, kind error, says string) {
	t.Helper()
	if !errors.Is(err, kind) || !strings.Contains(err.Error(), says) {
		t.Fatalf("got %v, want %q saying %q", err, kind, says)
	}
}

// wantRoundTrip checks that g reads back the same from every format.
func wantRoundTrip(t failer, g *rdf.Graph) {
	t.Helper()
	for _, f := range formats {
		wantGraph(t, parse(t, write(t, g, f), f), g)
	}
}

func readFile(t failer, path string) []byte {
	t.Helper()
	data, err := os.ReadFile(path)
	if err != nil {
		t.Fatalf("%v", err)
	}
	return data
}
