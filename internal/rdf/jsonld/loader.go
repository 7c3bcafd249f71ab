package jsonld

import (
	"encoding/json"
	"errors"
	"maps"
	"strings"

	"github.com/piprate/json-gold/ld"

	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

const (
	maxFetches = 10 // for one document
	maxParts   = 64 // of one context, with those that it includes
)

// A contextLoader loads the contexts that one document names by URL. It is the only loader that
// json-gold is given.
type contextLoader struct {
	Options
	loaded  map[string]loadedContext
	fetches int
}

// loadedContext is a context with all the contexts that it includes inlined. json-gold's check for
// cycles does not work, so it must never follow one context to another itself.
type loadedContext struct {
	parts []any
	err   error
}

func newContextLoader(o Options) *contextLoader {
	return &contextLoader{Options: o, loaded: map[string]loadedContext{}}
}

func (l *contextLoader) find(ref string) ([]any, error) {
	url, _, _ := strings.Cut(iri.NewBase(l.Base).Resolve(ref), "#")
	if terms, ok := builtIn()[url]; ok {
		return []any{terms}, nil
	}
	found, ok := l.loaded[url]
	if !ok {
		l.loaded[url] = loadedContext{err: refuse(Malformed, "the context %s includes itself", Excerpt(url))}
		found.parts, found.err = l.fetch(url)
		if refusal, ok := errors.AsType[*Error](found.err); ok && refusal.Fault == NoContext && l.SkipUnknown {
			found = loadedContext{parts: []any{Object{}}}
		}
		l.loaded[url] = found
	}
	return found.parts, found.err
}

func (l *contextLoader) fetch(url string) ([]any, error) {
	if l.Fetch == nil {
		return nil, refuse(NoContext, "the context %s is not built in; write its terms into the document", Excerpt(url))
	}
	if l.fetches++; l.fetches > maxFetches {
		return nil, refuse(FixedLimit, "the document needs more than the limit of %d remote contexts", maxFetches)
	}
	context, err := l.download(url)
	if err != nil {
		return nil, refuse(NoContext, "the context %s cannot be loaded: %v", Excerpt(url), err)
	}
	resolveContextURLs(context, iri.NewBase(url))
	parts := []any{}
	for _, part := range context {
		included := []any{part}
		if ref, ok := part.(string); ok {
			if included, err = l.find(ref); err != nil {
				return nil, err
			}
		}
		if parts = append(parts, included...); len(parts) > maxParts {
			return nil, refuse(FixedLimit, "the context %s has more than the limit of %d parts", Excerpt(url), maxParts)
		}
	}
	return parts, nil
}

func (l *contextLoader) download(url string) ([]any, error) {
	body, err := l.Fetch(url)
	if err != nil {
		return nil, err
	}
	// The decoder's error is dropped, because it would show the sender part of the document that they
	// made the server fetch.
	document, _ := Decode(strings.TrimPrefix(string(body), "\ufeff"), l.Limits)
	object, _ := document.(Object)
	if _, ok := object["@context"]; !ok {
		return nil, refuse(Malformed, "it is not a JSON object with an @context")
	}
	fixVersions(object)
	return items(object["@context"]), nil
}

// resolveContextURLs makes the URLs by which a remote context names others absolute.
func resolveContextURLs(context any, base iri.Base) {
	list, _ := context.([]any)
	for i, part := range list {
		if ref, ok := part.(string); ok {
			list[i] = base.Resolve(ref)
		}
		resolveContextURLs(part, base)
	}
	object, _ := context.(Object)
	for key, value := range object {
		if ref, ok := value.(string); ok && (key == "@import" || key == "@context") {
			object[key] = base.Resolve(ref)
		} else if _, nested := value.(Object); nested || key == "@context" {
			resolveContextURLs(value, base)
		}
	}
}

// LoadDocument returns a copy, since json-gold writes to a context that another imports.
func (l *contextLoader) LoadDocument(url string) (*ld.RemoteDocument, error) {
	parts, err := l.find(url)
	if err != nil {
		return nil, err
	}
	var context any = parts
	if len(parts) == 1 {
		if terms, ok := parts[0].(Object); ok {
			context = maps.Clone(terms)
		}
	}
	return &ld.RemoteDocument{DocumentURL: url, Document: Object{"@context": context}}, nil
}

func (l *contextLoader) goldOptions(base string) *ld.JsonLdOptions {
	return &ld.JsonLdOptions{Base: base, CompactArrays: true, ProcessingMode: ld.JsonLd_1_1, DocumentLoader: l}
}

// fixVersions turns each @version into a float64, as json-gold expects. It is the only number that
// json-gold inspects.
func fixVersions(v any) {
	walk(v, func(object Object) {
		if object["@version"] == json.Number("1.1") {
			object["@version"] = 1.1
		}
	})
}

// walk visits each object in v, the inner ones first.
func walk(v any, visit func(Object)) {
	switch v := v.(type) {
	case []any:
		for _, item := range v {
			walk(item, visit)
		}
	case Object:
		for _, value := range v {
			walk(value, visit)
		}
		visit(v)
	}
}

// items treats a lone value as an array of one.
func items(v any) []any {
	if list, ok := v.([]any); ok {
		return list
	}
	return []any{v}
}
