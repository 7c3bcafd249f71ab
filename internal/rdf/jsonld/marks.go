package jsonld

import (
	"strings"

	"github.com/piprate/json-gold/ld"

	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

// json-gold drops some input without an error, and a value's role is known only after expansion. So
// the values at risk get a marker beforehand, and the document is refused if a marker turns up in
// the wrong place afterwards. Markers are invalid UTF-8, so no decoded string can contain one.
const (
	// After an error inside a @set, json-gold leaves an empty node in its place, and only then does
	// the set's @index survive expansion. So a set without an index gets addedIndex as one, and an
	// existing index is prefixed with ownIndex.
	addedIndex = "\xfe"
	ownIndex   = "\xfe\xfe"
	// notIRI goes before a string that json-gold would corrupt if it read it as an IRI. The control
	// character keeps json-gold from resolving it.
	notIRI = "\x00\xff"
)

var errDropped = refuse(Malformed, "not valid JSON-LD: a @list or a @set is null or holds a malformed item")

type marker struct {
	*analysis
	goldResolves bool
}

func (m marker) mark(v any) any {
	switch v := v.(type) {
	case string:
		if v == unmarked(v) && v != addedIndex && !m.terms[v] && (looksLikeKeyword(v) || m.goldResolves && misresolved(v)) {
			return notIRI + v
		}
	case []any:
		for i, item := range v {
			v[i] = m.mark(item)
		}
	case Object:
		isSet := false
		for key, value := range v {
			if isSet = isSet || m.setKeys[key]; key != "@context" {
				v[key] = m.mark(value)
			}
		}
		if index, ok := v["@index"].(string); isSet && ok && index != addedIndex {
			v["@index"] = ownIndex + unmarked(index)
		} else if isSet && len(v) == 1 {
			v["@index"] = addedIndex
		}
	}
	return v
}

// looksLikeKeyword is true of a string such as "@alice", which json-gold expands to the empty IRI.
func looksLikeKeyword(s string) bool {
	const letters = "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ"
	return len(s) > 1 && s[0] == '@' && strings.TrimLeft(s[1:], letters) == "" && !ld.IsKeyword(s)
}

// misresolved reports whether json-gold, which uses net/url, would change a relative IRI's spelling
// when it resolves it.
func misresolved(ref string) bool {
	const base = "http://h/a/b"
	return !iri.IsAbsolute(ref) && !strings.HasPrefix(ref, "_:") && ld.Resolve(base, ref) != iri.NewBase(base).Resolve(ref)
}

func unmarked(s string) string { return strings.TrimPrefix(strings.TrimPrefix(s, ownIndex), notIRI) }

// checkMarks searches expanded form for markers that show lost input, and removes the markers from
// plain text values. Canonical removes those in JSON literals.
func checkMarks(v any) error {
	switch v := v.(type) {
	case nil: // an error inside a @list leaves this one item
		return errDropped
	case string:
		return checkIRIMark(v)
	case []any:
		for _, item := range v {
			if err := checkMarks(item); err != nil {
				return err
			}
		}
	case Object:
		for key, value := range v {
			switch text, isText := value.(string); {
			case key == "@value" && isText:
				v[key] = unmarked(text)
			case key == "@index" && strings.HasPrefix(text, addedIndex):
				return errDropped
			case key != "@value" && key != "@index":
				if err := checkMarks(value); err != nil {
					return err
				}
			}
		}
	}
	return nil
}

func checkIRIMark(s string) error {
	_, ref, marked := strings.Cut(s, notIRI)
	if !marked {
		return nil
	}
	if looksLikeKeyword(ref) {
		return refuse(Malformed, "%q stands for an IRI, but only a keyword can have that form; write the whole IRI", Excerpt(ref))
	}
	return cannotResolve(ref)
}

func cannotResolve(ref string) error {
	return refuse(Malformed, "the relative IRI %q is not supported where an inner context has @base or a relative @vocab; write the whole IRI", Excerpt(ref))
}
