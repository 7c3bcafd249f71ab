package rdf

import (
	"io"
	"slices"
)

// jsonStream writes expanded JSON-LD: an array of node objects, one for each run of a subject.
type jsonStream struct {
	s    Term
	keys []string // of the open node object; the last one's array is open too
}

// maxStreamKeys bounds the search for a repeated key. A subject with more gets another node object.
const maxStreamKeys = 64

func (w *jsonStream) begin(b []byte) []byte { return append(b, '[') }

func (w *jsonStream) triple(b []byte, t *Triple) []byte {
	key := t.P.Value
	isType := key == rdfType.Value && t.O.Kind == KindIRI
	if isType {
		key = "@type"
	}
	b = w.seek(b, &t.S, key)
	if isType {
		return appendJSONID(b, &t.O)
	}
	return appendExpandedValue(b, &t.O)
}

// seek writes whatever must come before the next value of s under key.
func (w *jsonStream) seek(b []byte, s *Term, key string) []byte {
	switch same := *s == w.s; {
	case same && key == w.keys[len(w.keys)-1]:
		return append(b, ',')
	case same && len(w.keys) < maxStreamKeys && !slices.Contains(w.keys, key):
		b = append(b, ']')
	default:
		if len(w.keys) > 0 {
			b = append(b, "]},"...)
		}
		b = appendJSONID(append(b, "\n{\"@id\":"...), s)
		w.s, w.keys = *s, w.keys[:0]
	}
	w.keys = append(w.keys, key)
	return append(appendIRI(append(b, `,"`...), key), `":[`...)
}

func (w *jsonStream) end(b []byte) []byte {
	if len(w.keys) > 0 {
		b = append(b, "]}\n"...)
	}
	return append(b, "]\n"...)
}

func appendJSONID(b []byte, t *Term) []byte {
	if t.Kind == KindBlank {
		return append(appendBlank(append(b, '"'), t.Value), '"')
	}
	return append(appendIRI(append(b, '"'), t.Value), '"')
}

func appendExpandedValue(b []byte, t *Term) []byte {
	if t.isNode() {
		return append(appendJSONID(append(b, `{"@id":`...), t), '}')
	}
	b = appendQuoted(append(b, `{"@value":`...), t.Value, &jsonEscapes)
	if t.Lang != "" {
		b = append(append(append(b, `,"@language":"`...), t.Lang...), '"')
	} else if t.Datatype != "" {
		b = append(appendIRI(append(b, `,"@type":"`...), t.Datatype), '"')
	}
	return append(b, '}')
}

// writeExpanded writes what jsonStream does, but with each subject's triples together and with
// lists as @list.
func writeExpanded(out io.Writer, g *Graph) error {
	l, stream := newLayout(g), &jsonStream{}
	e := newEncoder(out, stream)
	l.writeRemaining(func(s termID) {
		for _, p := range l.properties(s) {
			for _, o := range p.objects {
				t := g.triple(idTriple{s, p.predicate, o})
				if items := l.takeList(o); items != nil {
					e.buf = appendExpandedList(stream.seek(e.buf, &t.S, t.P.Value), g, items)
				} else if e.Encode(t) != nil {
					return // Close reports it
				}
			}
		}
	})
	return e.Close()
}

func appendExpandedList(b []byte, g *Graph, items []termID) []byte {
	b = append(b, `{"@list":[`...)
	for i, item := range items {
		if i > 0 {
			b = append(b, ',')
		}
		t := g.term(item)
		b = appendExpandedValue(b, &t)
	}
	return append(b, "]}"...)
}
