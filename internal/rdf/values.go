package rdf

import (
	"strconv"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/rdf/jsonld"
)

// Clients parse a literal into a number, a truth value or a date, and spell it their own way when
// they ask to delete it. So where a patch's literal is not in the document letter for letter, it
// matches one of the same datatype and value.

// speller returns the function that gives all texts of one value the same spelling, if any does.
func speller(datatype string) func(string) string {
	switch datatype {
	case xsdBoolean:
		return spellBoolean
	case xsdInteger, xsdDecimal:
		return spellDecimal
	case xsdDouble:
		return spellDouble
	case xsdDateTime:
		return spellDateTime
	case rdfJSON:
		return spellJSON
	}
	return nil
}

func hasSpellings(t Term) bool { return speller(t.Datatype) != nil }

func (e *edit) sameValue(a, b termID) bool { return e.valueOf(a) == e.valueOf(b) }

// findByValue returns a row that differs from want at most in the spelling of its object, or 0.
func (e *edit) findByValue(want idTriple) rowID {
	for ; e.indexed < len(e.g.rows); e.indexed++ {
		if key := e.g.rows[e.indexed].ids; hasSpellings(e.g.term(key[object])) {
			key[object] = e.valueOf(key[object])
			e.byValue[key] = append(e.byValue[key], rowID(e.indexed))
		}
	}
	want[object] = e.valueOf(want[object])
	for _, r := range e.byValue[want] {
		if e.spend(1); !e.g.rows[r].removed {
			return r
		}
	}
	return 0
}

// valueOf returns the term that stands for every spelling of the value of id.
func (e *edit) valueOf(id termID) termID {
	t := e.g.term(id)
	spell := speller(t.Datatype)
	if spell == nil {
		return id
	}
	if e.values[id] == 0 {
		e.values[id] = e.g.intern(Typed(spell(t.Value), t.Datatype))
	}
	return e.values[id]
}

func spellBoolean(s string) string {
	switch s {
	case "1":
		return "true"
	case "0":
		return "false"
	}
	return s
}

func spellDecimal(s string) string {
	start := skipSign(s, 0)
	whole, fraction, _ := strings.Cut(s[start:], ".")
	if digits := whole + fraction; digits == "" || skipDigits(digits, 0) != len(digits) {
		return s
	}
	spelled := "0" + strings.TrimLeft(whole, "0") + "." + strings.TrimRight(fraction, "0")
	if s[0] == '-' && spelled != "0." {
		return "-" + spelled
	}
	return spelled
}

func spellDouble(s string) string {
	if n, _ := numberLen(s); n == len(s) {
		if f, err := strconv.ParseFloat(s, 64); err == nil {
			return strconv.FormatFloat(f, 'E', -1, 64)
		}
	}
	return s
}

func spellDateTime(s string) string {
	if t, err := time.Parse(time.RFC3339Nano, s); err == nil {
		return t.UTC().Format(time.RFC3339Nano)
	}
	return s
}

func spellJSON(s string) string {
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
