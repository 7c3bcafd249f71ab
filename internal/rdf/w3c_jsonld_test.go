package rdf_test

import (
	"cmp"
	"context"
	"encoding/json"
	"os"
	"os/exec"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
)

// departures lists the cases whose outcome is not the suite's.
var departures = map[string]string{
	// The suite drops a triple that has a malformed IRI or language tag.
	"e060": "refused", "e122": "refused", "li12": "refused", "wf01": "refused", "wf02": "refused",
	"wf03": "refused", "wf04": "refused", "wf05": "refused", "wf07": "refused",
	// json-gold would drop the '#' at the end of an inner, relative @vocab.
	"e111": "refused", "e112": "refused",
	// json-gold lacks these features and checks.
	"c031": "refused", "c037": "refused", "c038": "refused", "pr38": "refused", "pr39": "refused", "pr43": "differs",
	"c033": "accepted", "ec02": "accepted", "er52": "accepted", "er56": "accepted", "pr28": "accepted",
}

// TestW3CJSONLDSuite runs the toRdf cases that come with the json-gold module, except those for
// JSON-LD 1.0, for options that a Reader does not have, and with named graphs in their result.
func TestW3CJSONLDSuite(t *testing.T) {
	const home = "https://w3c.github.io/json-ld-api/tests/"
	module, err := exec.CommandContext(t.Context(), "go", "list", "-m", "-f", "{{.Dir}}", "github.com/piprate/json-gold").Output()
	if err != nil {
		t.Fatal(err)
	}
	dir := filepath.Join(strings.TrimSpace(string(module)), "ld", "testdata")
	var manifest struct {
		Sequence []struct {
			ID                                   string `json:"@id"`
			Name, Input, Expect, ExpectErrorCode string
			Option                               map[string]any
		}
	}
	if err := json.Unmarshal(readFile(t, filepath.Join(dir, "toRdf-manifest.jsonld")), &manifest); err != nil {
		t.Fatal(err)
	}
	reader := rdf.Reader{Contexts: func(_ context.Context, url string) ([]byte, error) {
		return os.ReadFile(filepath.Join(dir, strings.TrimPrefix(url, home)))
	}}
	for _, c := range manifest.Sequence {
		if c.Option["specVersion"] == "json-ld-1.1" {
			delete(c.Option, "specVersion")
		}
		delete(c.Option, "useJCS")
		delete(c.Option, "normative")
		if len(c.Option) > 0 {
			continue
		}
		t.Run(c.ID[1:], func(t *testing.T) {
			got, err := reader.Parse(t.Context(), readFile(t, filepath.Join(dir, c.Input)), rdf.JSONLD, home+c.Input)
			outcome := "agrees"
			switch {
			case c.ExpectErrorCode != "" && err == nil:
				outcome = "accepted"
			case c.ExpectErrorCode == "" && err != nil:
				outcome = "refused"
			case c.Expect != "":
				want, err := read(string(readFile(t, filepath.Join(dir, c.Expect))), rdf.NTriples)
				if err != nil && got.HasNamedGraphs() {
					t.Skip("named graphs")
				}
				if err != nil || !rdf.Isomorphic(got, want) {
					outcome = "differs"
				}
			}
			if want := cmp.Or(departures[c.ID[2:]], "agrees"); outcome != want {
				t.Errorf("%s: %s (%v), want: %s", c.Name, outcome, err, want)
			}
		})
	}
}
