package rdf

import (
	"unicode/utf8"

	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

const hexDigits = "0123456789ABCDEF"

// appendTerm writes a term as N-Triples does.
func appendTerm(b []byte, t Term) []byte {
	switch t.Kind {
	case KindIRI:
		return appendIRIRef(b, t.Value)
	case KindBlank:
		return appendBlank(b, t.Value)
	case KindLiteral:
		b = appendQuoted(b, t.Value, &turtleEscapes)
		if t.Lang != "" {
			return append(append(b, '@'), t.Lang...)
		}
		if t.Datatype != "" {
			return appendIRIRef(append(b, "^^"...), t.Datatype)
		}
		return b
	default:
		return append(append(b, '?'), t.Value...)
	}
}

func appendIRIRef(b []byte, s string) []byte { return append(appendIRI(append(b, '<'), s), '>') }

// appendIRI percent-encodes whatever an IRI cannot hold. The result needs no more escaping in
// Turtle or in JSON.
func appendIRI(b []byte, s string) []byte {
	from := 0
	for i := 0; i < len(s); i++ {
		c := s[i]
		if c < utf8.RuneSelf && !iri.Forbidden(c) {
			continue
		}
		if _, size := utf8.DecodeRuneInString(s[i:]); size > 1 {
			i += size - 1
			continue
		}
		b = append(append(b, s[from:i]...), '%', hexDigits[c>>4], hexDigits[c&15])
		from = i + 1
	}
	return append(b, s[from:]...)
}

// appendBlank writes any label so that it is valid, and different labels stay different.
func appendBlank(b []byte, label string) []byte {
	b = append(b, "_:"...)
	if label == "" {
		return append(b, '_')
	}
	for i := range len(label) {
		if c := label[i]; isLetter(c) || isDigit(c) {
			b = append(b, c)
		} else {
			b = append(b, '_', hexDigits[c>>4], hexDigits[c&15])
		}
	}
	return b
}

// An escapeTable gives the escape, if any, of each ASCII character in a quoted string.
type escapeTable [utf8.RuneSelf]string

var (
	turtleEscapes = newEscapeTable("\x7f")
	jsonEscapes   = newEscapeTable("<") // so that the JSON can stand in an HTML script element
)

func newEscapeTable(extra string) (table escapeTable) {
	numeric := func(c rune) { table[c] = `\u00` + string([]byte{hexDigits[c>>4], hexDigits[c&15]}) }
	for c := range ' ' {
		numeric(c)
	}
	for _, c := range extra {
		numeric(c)
	}
	table['"'], table['\\'], table['\n'], table['\r'], table['\t'] = `\"`, `\\`, `\n`, `\r`, `\t`
	return table
}

// appendQuoted writes s in double quotes. Bytes that are not UTF-8 become U+FFFD.
func appendQuoted(b []byte, s string, escapes *escapeTable) []byte {
	b = append(b, '"')
	from := 0
	for i := 0; i < len(s); i++ {
		escape := "\uFFFD"
		if c := s[i]; c < utf8.RuneSelf {
			escape = escapes[c]
		} else if _, size := utf8.DecodeRuneInString(s[i:]); size > 1 {
			i += size - 1
			continue
		}
		if escape != "" {
			b = append(append(b, s[from:i]...), escape...)
			from = i + 1
		}
	}
	return append(append(b, s[from:]...), '"')
}
