package jsonld

import (
	"encoding/json"
	"os"
	"reflect"
	"testing"

	"github.com/piprate/json-gold/ld"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

// Equal term definitions, scoped ones and their protection included, expand every document alike.
func TestBuiltInContextsDefineWhatThePublishedOnesDo(t *testing.T) {
	for url, file := range map[string]string{
		CIDContext:                     "cid-v1.jsonld",
		"https://www.w3.org/ns/did/v1": "did-v1.jsonld",
		"https://www.w3.org/ns/solid/oidc-context.jsonld": "solid-oidc-context.jsonld",
		"https://www.w3.org/ns/activitystreams":           "activitystreams.jsonld",
	} {
		t.Run(file, func(t *testing.T) {
			text, err := os.ReadFile(testkit.Vectors(t, "contexts/"+file))
			if err != nil {
				t.Fatal(err)
			}
			var published Object
			if err := json.Unmarshal(text, &published); err != nil {
				t.Fatal(err)
			}
			got, want := process(t, url), process(t, published["@context"])
			if len(got.TermDefinitions) != len(want.TermDefinitions) || !reflect.DeepEqual(got.Values.Vocab, want.Values.Vocab) {
				t.Errorf("got %d terms and %+v, want %d and %+v", len(got.TermDefinitions), got.Values, len(want.TermDefinitions), want.Values)
			}
			for name, definition := range want.TermDefinitions {
				if !reflect.DeepEqual(got.TermDefinitions[name], definition) {
					t.Errorf("%s: got %+v, want %+v", name, got.TermDefinitions[name], definition)
				}
			}
		})
	}
}

func process(t *testing.T, context any) *ld.Context {
	t.Helper()
	active, err := ld.NewContext(nil, newContextLoader(Options{}).goldOptions("")).Parse(context)
	if err != nil {
		t.Fatal(err)
	}
	return active
}
