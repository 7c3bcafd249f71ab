package rdf

import (
	"errors"
	"fmt"
	"io"
)

// Encoder writes triples as they come, in constant memory. The output is shortest when triples
// with one subject, and among those with one predicate, come together.
type Encoder struct {
	w      io.Writer
	syntax syntax
	buf    []byte
	last   Triple // a field, so that passing a pointer to it allocates nothing
	err    error
}

// A syntax appends one format's text to a buffer.
type syntax interface {
	begin(b []byte) []byte
	triple(b []byte, t *Triple) []byte
	end(b []byte) []byte
}

const flushAt = 32 << 10

var errClosed = errors.New("rdf: the encoder is closed")

// NewEncoder returns an encoder for the document at base. Turtle names that document, and what
// lies in its folder, by relative IRIs; the other formats use absolute IRIs only.
func NewEncoder(w io.Writer, f Format, base string) *Encoder {
	switch f {
	case Turtle:
		return newEncoder(w, &turtleStream{names: newNames(base, streamPrefixes)})
	case NTriples:
		return newEncoder(w, nTriples{})
	case JSONLD:
		return newEncoder(w, &jsonStream{})
	}
	return &Encoder{err: fmt.Errorf("rdf: unknown format %d", f)}
}

func newEncoder(w io.Writer, s syntax) *Encoder {
	return &Encoder{w: w, syntax: s, buf: s.begin(make([]byte, 0, 2048))}
}

// Encode writes one triple. After a failure, every call returns the same error.
func (e *Encoder) Encode(t Triple) error {
	if e.err == nil {
		e.err = writable(t)
	}
	if e.err == nil {
		e.last = t
		if e.buf = e.syntax.triple(e.buf, &e.last); len(e.buf) >= flushAt {
			e.flush()
		}
	}
	return e.err
}

// Close completes the document. It does not close the underlying writer.
func (e *Encoder) Close() error {
	if e.err == nil {
		e.buf = e.syntax.end(e.buf)
		e.flush()
	}
	if e.err == nil {
		e.err = errClosed
	}
	if errors.Is(e.err, errClosed) {
		return nil
	}
	return e.err
}

func (e *Encoder) flush() {
	_, e.err = e.w.Write(e.buf)
	e.buf = e.buf[:0]
}

func writable(t Triple) error {
	if !t.wellFormed() {
		return fmt.Errorf("rdf: %s is not an RDF triple", excerpt(t.String()))
	}
	return nil
}

func (g *Graph) writable() error {
	for t := range g.All() {
		if err := writable(t); err != nil {
			return err
		}
	}
	return nil
}

// Write writes g as the document at base, grouped by subject. Turtle keeps the prefixes of g's
// source, nests blank nodes and lists, and uses relative IRIs as [NewEncoder] does. JSON-LD is in
// expanded form, which needs no context; see [Compact] for the other kind.
func Write(w io.Writer, g *Graph, f Format, base string) error {
	if err := g.writable(); err != nil {
		return err
	}
	switch f {
	case Turtle:
		text := prettyTurtle(g, base)
		// A Reader refuses text that expands too far. If this Turtle might, fall back on N-Triples,
		// which is valid Turtle and does not expand.
		if 2*g.weight <= expansionFloor+2*expansionOfInput*int64(len(text)) {
			_, err := w.Write(text)
			return err
		}
		f = NTriples
	case JSONLD:
		return writeExpanded(w, g)
	case NTriples:
	}
	e := NewEncoder(w, f, base)
	for t := range g.All() {
		if err := e.Encode(t); err != nil {
			return err
		}
	}
	return e.Close()
}

type nTriples struct{}

func (nTriples) begin(b []byte) []byte { return b }

func (nTriples) end(b []byte) []byte { return b }

func (nTriples) triple(b []byte, t *Triple) []byte {
	b = append(appendTerm(b, t.S), ' ')
	b = append(appendTerm(b, t.P), ' ')
	return append(appendTerm(b, t.O), " .\n"...)
}
