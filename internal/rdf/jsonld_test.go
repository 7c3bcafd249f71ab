package rdf_test

import (
	"context"
	"errors"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// about is a JSON-LD document of the node :s, whose other keys are in the namespace of ':'.
func about(members string) string {
	return `{"@context": {"@vocab": "#"}, "@id": "#s", ` + members + `}`
}

// serving is a Reader whose loader has the given contexts under https://c.example/.
func serving(contexts map[string]string) rdf.Reader {
	return rdf.Reader{Contexts: func(_ context.Context, url string) ([]byte, error) {
		if context, ok := contexts[strings.TrimPrefix(url, "https://c.example/")]; ok {
			return []byte(`{"@context": ` + context + `}`), nil
		}
		return nil, errors.New("no such page")
	}}
}

func TestReadsJSONLD(t *testing.T) {
	for text, want := range map[string]string{
		about(`"p": [9007199254740993, 1.0, -0, 1e3, 0.1, 1e21, false]`):           `:s :p 9007199254740993, 1, 0, 1000, 1.0E-1, 1.0E21, false.`,
		about(`"p": [{"@id": "#é"}, {"@id": "a%2fb//c"}, {"@id": "#"}]`):           `:s :p <#é>, <a%2fb//c>, <#>.`,
		about(`"p": {"@id": ""}, "q": "@alice"`):                                   `:s :p <>; :q "@alice".`,
		about(`"p": {"@list": [1, {"@list": []}, {"q": "\ud83d\ude00"}]}`):         `:s :p (1 () [:q "😀"]).`,
		about(`"p": {"@set": [1]}, "@reverse": {"q": {"@id": "#r"}}`):              `:s :p 1. :r :q :s.`,
		about(`"p": {"@type": "@json", "@value": {"b": 1.50, "@set": "<"}}`):       `:s :p '{"@set":"<","b":1.5}'^^rdf:JSON.`,
		about(`"p": {"@type": "@json", "@value": {"@set": [null]}}`):               `:s :p '{"@set":[null]}'^^rdf:JSON.`,
		about(`"p": {"@type": "@json", "@value": {"@context": "x:y"}}`):            `:s :p '{"@context":"x:y"}'^^rdf:JSON.`,
		`{"@context": {"@base": "../é/"}, "@id": "ü", "x:p": 1}`:                   `<../é/ü> <x:p> 1.`,
		`[{"@context": {"@base": "x/"}, "@id": "a", "x:p": "é ü"}]`:                `<x/a> <x:p> "é ü".`,
		about(`"p": {"@type": "@json", "@value": {"@set": "@a", "@index": "@b"}}`): `:s :p '{"@index":"@b","@set":"@a"}'^^rdf:JSON.`,
		`{"@id": "#s", "x:p": {"@value": "1", "@type": "#unit"}}`:                  `:s <x:p> "1"^^:unit.`,
		`{"@graph": [{"@id": "_:b1", "x:p": {"x:p": {"@id": "_:b1"}}}]}`:           `_:a <x:p> [<x:p> _:a].`,
	} {
		g := parse(t, text, rdf.JSONLD)
		wantGraph(t, g, turtle(t, want))
		if g.HasNamedGraphs() || g.HasUnmappedKeys() {
			t.Errorf("%s is said to hold more than its triples", text)
		}
	}
}

func TestJSONLDIsRefusedRatherThanMisread(t *testing.T) {
	for text, says := range map[string]string{
		about(`"p": 1,` + "\n" + `"p": 2`):                      `line 2, column 1: the key "p" is in one object twice`,
		about(`"p": 1,`):                                        "line 1, column 51: not JSON",
		about(`"p": "\ud83d"`):                                  "half of a surrogate pair",
		about(`"p": 1e999`):                                     "out of range",
		about(`"p": {"@id": "a b"}`):                            "percent-encode",
		about(`"first name": 1`):                                "percent-encode",
		about(`"p": {"@id": "@alice"}`):                         "only a keyword",
		about(`"p": {"@id": "@alice"}, "q": ""`):                "only a keyword",
		about(`"p": {"@value": "x", "@language": "en_GB"}`):     "language tag",
		about(`"p": {"@list": [1, {"@id": 5}]}`):                "malformed item",
		about(`"p": {"@set": [1, {"@id": 5}]}`):                 "malformed item",
		about(`"p": {"@set": [{"@id": 5}], "@index": "i"}`):     "malformed item",
		`{"@context": {"s": "@set"}, "x:p": {"s": {"@id": 5}}}`: "malformed item",
		about(`"p": {"@id": 5}`):                                "@id must be a string",
		`[{"@context": {"@base": "x/"}, "@id": "é", "x:p": 1}]`: `"é" is not supported`,
		`[{"@context": {"@vocab": "#"}, "p": 1}]`:               `"#" is not supported`,
		`{"@context": {"@protected": "yes"}}`:                   "not valid JSON-LD",
		`"https://c.example/page"`:                              "an object or an array",
	} {
		_, err := read(text, rdf.JSONLD)
		wantError(t, err, rdf.ErrSyntax, says)
	}
}

func TestReportsWhatTriplesLeaveOut(t *testing.T) {
	for _, members := range []string{
		`"x:p": 1, "plain": 2`, `"x:p": {"@value": 1, "@index": "i"}`, `"x:p": {"@set": [{"@value": 1, "plain": 2}]}`,
		`"@context": "https://www.w3.org/ns/activitystreams", "x:p": 1, "sensitive": true`,
	} {
		g := parse(t, `{"@id": "#s", `+members+`}`, rdf.JSONLD)
		if wantGraph(t, g, turtle(t, ":s <x:p> 1.")); !g.HasUnmappedKeys() {
			t.Errorf("%s: no unmapped keys", members)
		}
	}
	g := parse(t, about(`"p": 1, "@graph": {"@id": "#inner", "p": 2}`), rdf.JSONLD)
	if wantGraph(t, g, turtle(t, ":s :p 1.")); !g.HasNamedGraphs() {
		t.Error("no named graphs")
	}
	wantError(t, patched(g, rdf.SPARQLUpdate, "INSERT DATA { :s :p 3 }"), rdf.ErrConflict, "named graphs")
}

func TestUnknownContexts(t *testing.T) {
	const members = `"id": "#me", "authentication": "#key", "nick": "al"}`
	unknown := `{"@context": ["https://c.example/a", "` + rdf.CIDContext + `", {"@import": "b"}], ` + members
	g, err := rdf.Reader{SkipUnknownContexts: true}.Parse(t.Context(), []byte(unknown), rdf.JSONLD, base)
	if err != nil {
		t.Fatal(err)
	}
	wantGraph(t, g, turtle(t, ":me sec:authenticationMethod :key."))
	_, err = read(unknown, rdf.JSONLD)
	wantError(t, err, rdf.ErrContext, "https://c.example/a is not built in")
	if _, err := read("{", rdf.JSONLD); errors.Is(err, rdf.ErrContext) {
		t.Error("broken JSON is blamed on a context")
	}
}

func TestRemoteContexts(t *testing.T) {
	reader := serving(map[string]string{
		"a": `["dir/b", {"p": "x:p"}]`, "dir/b": `{"@version": 1.1, "q": {"@id": "x:q", "@context": "c"}}`, "dir/c": `{"r": "x:r"}`,
		"loop": `["pool"]`, "pool": `"loop#again"`, "broken": `secret`,
	})
	load := func(name string) (*rdf.Graph, error) {
		return reader.Parse(t.Context(), []byte(`{"@context": "https://c.example/`+name+`", "p": 1, "q": {"r": 2}}`), rdf.JSONLD, base)
	}
	g, err := load("a")
	if err != nil {
		t.Fatal(err)
	}
	wantGraph(t, g, turtle(t, "[] <x:p> 1; <x:q> [<x:r> 2]."))
	_, err = load("loop")
	wantError(t, err, rdf.ErrSyntax, "includes itself")
	_, err = load("absent")
	wantError(t, err, rdf.ErrContext, "no such page")
	_, err = load("broken")
	wantError(t, err, rdf.ErrContext, "not a JSON object with an @context")
}

func TestOneDocumentCannotChangeABuiltInContext(t *testing.T) {
	parse(t, `{"@context": {"@import": "`+rdf.CIDContext+`", "authentication": "x:other"}}`, rdf.JSONLD)
	g := parse(t, `{"@context": "`+rdf.CIDContext+`", "id": "#me", "authentication": "#key"}`, rdf.JSONLD)
	wantGraph(t, g, turtle(t, ":me sec:authenticationMethod :key."))
}

func TestNotificationContexts(t *testing.T) {
	for _, name := range []string{"notification", "notifications-context"} {
		g := parse(t, `{"@context": ["https://www.w3.org/ns/activitystreams", "https://www.w3.org/ns/solid/`+name+`/v1"],
			"id": "#s", "type": "WebSocketChannel2023", "topic": "doc", "feature": "rate", "rate": "PT1S", "object": "#o"}`, rdf.JSONLD)
		wantGraph(t, g, turtle(t, `PREFIX n: <http://www.w3.org/ns/solid/notifications#>
			:s a n:WebSocketChannel2023; n:topic <>; n:feature n:rate; n:rate "PT1S"^^xsd:duration; as:object :o.`))
	}
}

func TestReadsTheLWSExampleDocument(t *testing.T) {
	g := parse(t, string(readFile(t, testkit.Vectors(t, "lws-cid-example-document.json"))), rdf.JSONLD)
	wantGraph(t, g, turtle(t, `BASE <https://id.example/agent> <> sec:authenticationMethod <#c1f52577>.
		<#c1f52577> a sec:JsonWebKey; sec:controller <>; sec:publicKeyJwk '{"alg":"ES256","crv":"P-256","kid":"c1f52577","kty":"EC",`+
		`"x":"f83OJ3D2xF1Bg8vub9tLe1gHMzV76e8Tus9uPHvRVEU","y":"x_FEzRu9m36HLN_tue659LNpXW6pCyStikYjKIWI5a0"}'^^rdf:JSON.`))
}
