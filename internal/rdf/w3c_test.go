package rdf_test

import (
	"errors"
	"path"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestW3CTurtleSuite(t *testing.T) {
	const (
		home  = "https://w3c.github.io/rdf-tests/rdf/rdf11/rdf-turtle/"
		mf    = "http://www.w3.org/2001/sw/DataAccess/tests/test-manifest#"
		kinds = "http://www.w3.org/ns/rdftest#TestTurtle"
	)
	dir := testkit.Vectors(t, "turtle")
	load := func(t *testing.T, url string, f rdf.Format) (*rdf.Graph, error) {
		return rdf.Reader{}.Parse(t.Context(), readFile(t, filepath.Join(dir, path.Base(url))), f, url)
	}
	manifest, err := load(t, home+"manifest.ttl", rdf.Turtle)
	if err != nil {
		t.Fatal(err)
	}
	cases := 0
	for entry := range manifest.All() {
		kind, isCase := strings.CutPrefix(entry.O.Value, kinds)
		if !isCase || entry.P != rdf.IRI(ns.RDF+"type") {
			continue
		}
		cases++
		action := manifest.Objects(entry.S, rdf.IRI(mf+"action"))[0].Value
		t.Run(path.Base(action), func(t *testing.T) {
			got, err := load(t, action, rdf.Turtle)
			if strings.HasPrefix(kind, "Negative") {
				wantError(t, err, rdf.ErrSyntax, "line ")
				if _, err := load(t, action, rdf.NTriples); !errors.Is(err, rdf.ErrSyntax) {
					t.Errorf("as N-Triples: %v", err)
				}
				return
			}
			if err != nil {
				t.Fatal(err)
			}
			wantRoundTrip(t, got)
			if kind == "Eval" {
				want, err := load(t, manifest.Objects(entry.S, rdf.IRI(mf+"result"))[0].Value, rdf.NTriples)
				if err != nil {
					t.Fatal(err)
				}
				wantGraph(t, got, want)
			}
		})
	}
	if cases != 313 {
		t.Errorf("the manifest has %d cases, want 313", cases)
	}
}
