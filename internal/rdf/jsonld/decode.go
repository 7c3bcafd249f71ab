package jsonld

import (
	"encoding/json"
	"errors"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// Object is a JSON object. Its values are Object, []any, string, json.Number, bool or nil.
type Object = map[string]any

// Decode reads JSON. Unlike encoding/json, it stops at the limits before it has spent
// the memory, and refuses a repeated key or half a surrogate pair rather than lose data.
func Decode(src string, limits Limits) (any, error) {
	if !utf8.ValidString(src) {
		return nil, refuse(Malformed, "the JSON is not UTF-8")
	}
	if data := []byte(src); !json.Valid(data) {
		return nil, syntaxError(data, limits)
	}
	d := decoder{src: src, limits: limits}
	return catchPanics(func() (any, error) { return d.value(0), nil })
}

func syntaxError(data []byte, limits Limits) error {
	syntax, ok := errors.AsType[*json.SyntaxError](json.Unmarshal(data, new(json.RawMessage)))
	if !ok {
		return refuse(Malformed, "not JSON")
	}
	err := refuse(Malformed, "not JSON: %v", syntax)
	if strings.HasSuffix(syntax.Error(), "exceeded max depth") {
		err = tooDeep(limits)
	}
	err.Offset = max(0, int(syntax.Offset)-1)
	return err
}

func tooDeep(limits Limits) *Error {
	return refuse(TooDeep, "brackets nest deeper than the limit of %d", limits.Depth)
}

// decoder walks JSON that is known to be well formed. Its methods fail by panic with an *Error.
type decoder struct {
	src    string
	pos    int
	values int
	limits Limits
}

func (d *decoder) failAt(offset int, err *Error) {
	err.Offset = offset
	panic(err)
}

// peek moves to the next value or closing bracket.
func (d *decoder) peek() byte {
	for d.src[d.pos] <= ' ' || d.src[d.pos] == ',' || d.src[d.pos] == ':' {
		d.pos++
	}
	return d.src[d.pos]
}

func (d *decoder) value(depth int) any {
	c := d.peek()
	if (c == '{' || c == '[') && depth >= d.limits.Depth {
		d.failAt(d.pos, tooDeep(d.limits))
	}
	if d.values++; d.values > d.limits.Values {
		d.failAt(d.pos, refuse(TooLarge, "the JSON holds more than the limit of %d values", d.limits.Values))
	}
	switch c {
	case '{':
		return d.object(depth + 1)
	case '[':
		items := []any{}
		for d.pos++; d.peek() != ']'; {
			items = append(items, d.value(depth+1))
		}
		d.pos++
		return items
	case '"':
		return d.text()
	}
	return d.bare()
}

func (d *decoder) object(depth int) Object {
	object := Object{}
	for d.pos++; d.peek() != '}'; {
		at := d.pos
		key := d.text()
		if _, repeated := object[key]; repeated {
			d.failAt(at, refuse(Malformed, "the key %q is in one object twice; join its values in an array", Excerpt(key)))
		}
		if d.peek() == '"' && (key == "@id" || key == "@type" || key == "@value" || key == "@language") {
			object[key] = d.text() // part of a value, and not counted as one more
		} else {
			object[key] = d.value(depth)
		}
	}
	d.pos++
	return object
}

func (d *decoder) bare() any {
	word := d.src[d.pos:]
	if end := strings.IndexAny(word, ",]} \t\r\n"); end >= 0 {
		word = word[:end]
	}
	at := d.pos
	d.pos += len(word)
	switch word {
	case "null":
		return nil
	case "true", "false":
		return word == "true"
	}
	if _, err := strconv.ParseFloat(word, 64); err != nil {
		d.failAt(at, refuse(Malformed, "the number %s is out of range; write it as a string with a datatype", Excerpt(word)))
	}
	return json.Number(word)
}

func (d *decoder) text() string {
	d.pos++
	var decoded []byte
	for from := d.pos; ; {
		switch at := d.pos; d.src[at] {
		case '"':
			if d.pos++; decoded == nil {
				return d.src[from:at]
			}
			return string(decoded) + d.src[from:at]
		case '\\':
			decoded = utf8.AppendRune(append(decoded, d.src[from:at]...), d.escape())
			from = d.pos
		default:
			d.pos++
		}
	}
}

func (d *decoder) escape() rune {
	at := d.pos
	if i := strings.IndexByte(`tbnrf"/\`, d.src[at+1]); i >= 0 {
		d.pos += 2
		return rune("\t\b\n\r\f\"/\\"[i])
	}
	r := d.codeUnit()
	if !utf16.IsSurrogate(r) {
		return r
	}
	if strings.HasPrefix(d.src[d.pos:], `\u`) {
		if r = utf16.DecodeRune(r, d.codeUnit()); r != utf8.RuneError {
			return r
		}
	}
	d.failAt(at, refuse(Malformed, "%s is half of a surrogate pair, and not a character", d.src[at:at+6]))
	return 0
}

func (d *decoder) codeUnit() rune {
	d.pos += 6
	unit, _ := strconv.ParseUint(d.src[d.pos-4:d.pos], 16, 16) // json.Valid has seen four hex digits
	return rune(unit)
}
