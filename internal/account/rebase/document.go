package rebase

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"regexp"
	"strings"

	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

var (
	// turtleToken matches every kind of token that may contain angle brackets: an IRI, a
	// comment, a string, or an escape in a name. Matching all of them keeps text from being
	// taken for an IRI.
	turtleToken = regexp.MustCompile(`(?s)<[^<>"\x00-\x20]*>|#[^\r\n]*|"""(?:[^\\]|\\.)*?"""|'''(?:[^\\]|\\.)*?'''|"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*'|\\.`)
	jsonString  = regexp.MustCompile(`"(?:[^"\\]|\\.)*"`)
)

// Document rewrites RDF that was at the URL from, so that at its new URL it says the same
// about the moved resources. It changes as little as it can. It returns body itself if that is
// already right, and otherwise edits only the IRIs in the text. Only if the edited text parses
// to the wrong graph does it serialize the graph again.
//
// No JSON-LD context is fetched. If a document holds more than its graph shows, every string
// that is exactly a moved URL is treated as a link.
func (m Mapping) Document(ctx context.Context, reader rdf.Reader, body []byte, format rdf.Format, from string) ([]byte, error) {
	to := m.IRI(from)
	want, err := reader.Parse(ctx, body, format, from)
	if errors.Is(err, rdf.ErrContext) {
		return replaceStrings(body, m.IRI), nil
	}
	if err != nil {
		return nil, err
	}
	old, moved := iri.NewBase(from), iri.NewBase(to)
	reference := func(ref string) string {
		if target := m.IRI(old.Resolve(ref)); target != moved.Resolve(ref) {
			return target
		}
		return ref
	}
	var edited []byte
	if format == rdf.JSONLD {
		edited = replaceStrings(body, m.jsonReplacer(want, old, reference))
	} else {
		edited = replaceIRIs(body, reference)
	}
	if want.HasNamedGraphs() || want.HasUnmappedKeys() {
		return edited, nil
	}
	m.apply(want)
	for _, candidate := range [][]byte{body, edited} {
		if got, err := reader.Parse(ctx, candidate, format, to); err == nil && Equal(got, want) {
			return candidate, nil
		}
	}
	var serialized bytes.Buffer
	err = rdf.Write(&serialized, want, format, to)
	return serialized.Bytes(), err
}

// jsonReplacer returns the function that rewrites each string of a JSON-LD document. Links and
// text are both strings in JSON, so it tells them apart by their role in g.
func (m Mapping) jsonReplacer(g *rdf.Graph, base iri.Base, reference func(string) string) func(string) string {
	links, texts := map[string]bool{}, map[string]bool{}
	for t := range g.All() {
		links[t.S.Value], links[t.P.Value] = true, true
		if t.O.Kind == rdf.KindLiteral {
			texts[t.O.Value] = true
		} else {
			links[t.O.Value] = true
		}
	}
	return func(s string) string {
		switch {
		case links[base.Resolve(s)] && (iri.IsAbsolute(s) || !texts[s]):
			return reference(s)
		case texts[s]:
			return s
		}
		return m.IRI(s)
	}
}

func replaceIRIs(turtle []byte, replace func(string) string) []byte {
	return turtleToken.ReplaceAllFunc(turtle, func(token []byte) []byte {
		if token[0] != '<' {
			return token
		}
		return []byte("<" + replace(string(token[1:len(token)-1])) + ">")
	})
}

func replaceStrings(text []byte, replace func(string) string) []byte {
	return jsonString.ReplaceAllFunc(text, func(token []byte) []byte {
		var s string
		if json.Unmarshal(token, &s) != nil || strings.ContainsAny(s, " \n") {
			return token
		}
		if replaced := replace(s); replaced != s {
			token, _ = json.Marshal(replaced) // A string always encodes.
		}
		return token
	})
}
