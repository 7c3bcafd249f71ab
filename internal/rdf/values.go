package rdf

import (
	"strconv"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/rdf/jsonld"
)

// Clients parse a literal into a number, a boolean or a date, and may format it differently when
// they ask to delete it. So if a patch's literal is not in the document exactly, it matches one
// with the same datatype and value.

// canonicalizer returns the function that maps all texts of the same value to one text, or nil if
// the datatype has none.
func canonicalizer(datatype string) func(string) string {
	switch datatype {
	case xsdBoolean:
		return canonicalBoolean
	case xsdInteger, xsdDecimal:
		return canonicalDecimal
	case xsdDouble:
		return canonicalDouble
	case xsdDateTime:
		return canonicalDateTime
	case rdfJSON:
		return canonicalJSON
	}
	return nil
}

func hasCanonicalForm(t Term) bool { return canonicalizer(t.Datatype) != nil }

func (e *edit) sameValue(a, b termID) bool { return e.valueOf(a) == e.valueOf(b) }

// findByValue returns a row that differs from want at most in the spelling of its object, or 0.
func (e *edit) findByValue(want idTriple) rowID {
	for ; e.indexed < len(e.g.rows); e.indexed++ {
		if key := e.g.rows[e.indexed].ids; hasCanonicalForm(e.g.term(key[object])) {
			key[object] = e.valueOf(key[object])
			e.byValue[key] = append(e.byValue[key], rowID(e.indexed))
		}
	}
	want[object] = e.valueOf(want[object])
	for _, r := range e.byValue[want] {
		if e.charge(1); !e.g.rows[r].removed {
			return r
		}
	}
	return 0
}

// valueOf returns the term that stands for every spelling of the value of id.
func (e *edit) valueOf(id termID) termID {
	t := e.g.term(id)
	canonicalize := canonicalizer(t.Datatype)
	if canonicalize == nil {
		return id
	}
	if e.values[id] == 0 {
		e.values[id] = e.g.intern(Typed(canonicalize(t.Value), t.Datatype))
	}
	return e.values[id]
}

func canonicalBoolean(s string) string {
	switch s {
	case "1":
		return "true"
	case "0":
		return "false"
	}
	return s
}

func canonicalDecimal(s string) string {
	start := skipSign(s, 0)
	whole, fraction, _ := strings.Cut(s[start:], ".")
	if digits := whole + fraction; digits == "" || skipDigits(digits, 0) != len(digits) {
		return s
	}
	canonical := "0" + strings.TrimLeft(whole, "0") + "." + strings.TrimRight(fraction, "0")
	if s[0] == '-' && canonical != "0." {
		return "-" + canonical
	}
	return canonical
}

func canonicalDouble(s string) string {
	if n, _ := numberLen(s); n == len(s) {
		if f, err := strconv.ParseFloat(s, 64); err == nil {
			return strconv.FormatFloat(f, 'E', -1, 64)
		}
	}
	return s
}

func canonicalDateTime(s string) string {
	if t, err := time.Parse(time.RFC3339Nano, s); err == nil {
		return t.UTC().Format(time.RFC3339Nano)
	}
	return s
}

func canonicalJSON(s string) string {
	if v := decodeLiteral(s); v != nil {
		return jsonld.Canonical(v)
	}
	return s
}

// decodeLiteral returns the value of a small JSON text, or nil.
func decodeLiteral(s string) any {
	v, _ := jsonld.Decode(s, jsonld.Limits{Depth: maxNesting, Values: valuesFloor})
	return v
}
