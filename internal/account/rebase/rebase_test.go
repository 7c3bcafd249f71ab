package rebase_test

import (
	"errors"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/rebase"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

const from = "https://old.example/al/notes/doc"

var mapping = rebase.Mapping{
	"https://old.example/al/":                    "https://al.new.example/",
	"https://old.example/al/stays/":              "https://old.example/al/stays/",
	"https://old.example/al/profile/card.jsonld": "https://al.new.example/profile/card",
}

func TestIRI(t *testing.T) {
	for iri, want := range map[string]string{
		"https://old.example/al/":                        "https://al.new.example/",
		"https://old.example/al/a/b?c=/d#e":              "https://al.new.example/a/b?c=/d#e",
		"https://old.example/al/profile/card.jsonld#me":  "https://al.new.example/profile/card#me",
		"https://old.example/al/profile/card.jsonld.bak": "https://al.new.example/profile/card.jsonld.bak",
		"https://old.example/al/stays/x":                 "",
		"https://old.example/alice/":                     "",
		"https://else.example/?https://old.example/al/":  "",
	} {
		if want == "" {
			want = iri
		}
		if got := mapping.IRI(iri); got != want {
			t.Errorf("%s becomes %s, want %s", iri, got, want)
		}
	}
}

// expand replaces OLD/ and NEW/ by the URLs of the pod.
var expand = strings.NewReplacer("OLD/", "https://old.example/al/", "NEW/", "https://al.new.example/").Replace

func TestDocumentKeepsAllButTheIRIs(t *testing.T) {
	for name, c := range map[string]struct {
		format     rdf.Format
		text, want string
	}{
		"relative":          {rdf.Turtle, "\ufeff# mine\r\n<#a>  <p:q> <../b>, [ <p:q> 1 ].\r\n", ""},
		"text and comments": {rdf.Turtle, `<#a> <p:q> "<OLD/x>", """a " <OLD/x>""", '<OLD/x>'. # <OLD/x>`, ""},
		"absolute":          {rdf.Turtle, "@prefix my: <OLD/terms#>. # it's\n<OLD/a#b> my:a\\#b [ my:c 'x'^^my:t ], <OLD/c>.", "@prefix my: <NEW/terms#>. # it's\n<NEW/a#b> my:a\\#b [ my:c 'x'^^my:t ], <NEW/c>."},
		"out of the pod":    {rdf.Turtle, "<#a> <p:q> </bo/card#me>, <../../bo/>, </al/x>.", "<#a> <p:q> <https://old.example/bo/card#me>, <https://old.example/bo/>, <NEW/x>."},
		"renamed":           {rdf.Turtle, "<#a> <p:q> <../profile/card.jsonld#me>.", "<#a> <p:q> <NEW/profile/card#me>."},
		"n-triples":         {rdf.NTriples, "<OLD/a> <p:q> _:b .\n", "<NEW/a> <p:q> _:b .\n"},
		"json":              {rdf.JSONLD, `{ "@id":"OLD/a", "p:text":"OLD/b", "p:link":{"@id":"/bo/"} }`, `{ "@id":"NEW/a", "p:text":"OLD/b", "p:link":{"@id":"https://old.example/bo/"} }`},
		"escaped json":      {rdf.JSONLD, `{"@id":"https:\/\/old.example\/al\/a","p:q":1}`, `{"@id":"NEW/a","p:q":1}`},
		"unmapped keys":     {rdf.JSONLD, `{"@id":"OLD/a","p:q":1,"see":"OLD/b"}`, `{"@id":"NEW/a","p:q":1,"see":"NEW/b"}`},
		"named graph":       {rdf.JSONLD, `{"@id":"OLD/g","@graph":[{"@id":"OLD/a","p:q":1}]}`, `{"@id":"NEW/g","@graph":[{"@id":"NEW/a","p:q":1}]}`},
		"remote context":    {rdf.JSONLD, `{"@context":"https://else.example/c","id":"OLD/a","t":"OLD/a is good"}`, `{"@context":"https://else.example/c","id":"NEW/a","t":"OLD/a is good"}`},
	} {
		if c.want == "" {
			c.want = c.text
		}
		got, err := mapping.Document(t.Context(), rdf.Reader{}, []byte(expand(c.text)), c.format, from)
		if err != nil || string(got) != expand(c.want) {
			t.Errorf("%s: %v\n got %s\nwant %s", name, err, got, expand(c.want))
		}
	}
}

func TestDocumentIsSerializedAgainIfEditingIsNotEnough(t *testing.T) {
	for _, c := range []struct {
		format     rdf.Format
		text, want string
	}{
		{rdf.Turtle, `@prefix host: <https://old.example/>. host:al\/a <p:q> host:bo .`, `<NEW/a> <p:q> <https://old.example/bo>.`},
		{rdf.Turtle, `@base <https://old.example/>. <al/a> <p:q> <bo>.`, `<NEW/a> <p:q> <https://old.example/bo>.`},
		{rdf.JSONLD, `{"@id":"OLD/a","p:q":"OLD/a"}`, `<NEW/a> <p:q> "OLD/a".`},
	} {
		moved, err := mapping.Document(t.Context(), rdf.Reader{}, []byte(expand(c.text)), c.format, from)
		if err != nil {
			t.Fatal(err)
		}
		got, err := rdf.Reader{}.Parse(t.Context(), moved, c.format, mapping.IRI(from))
		want, _ := rdf.Reader{}.Parse(t.Context(), []byte(expand(c.want)), rdf.Turtle, "")
		if err != nil || !rdf.Isomorphic(got, want) {
			t.Errorf("%s became %s (%v)", c.text, moved, err)
		}
	}
	if _, err := mapping.Document(t.Context(), rdf.Reader{}, []byte("<a"), rdf.Turtle, from); !errors.Is(err, rdf.ErrSyntax) {
		t.Errorf("broken Turtle gives %v", err)
	}
}
