package jsonld

import (
	"encoding/json"
	"fmt"
	"maps"
	"slices"
	"strconv"
	"strings"
	"unicode/utf16"
)

// Canonical serializes a decoded value by RFC 8785, which gives the text of its rdf:JSON literal.
func Canonical(v any) string { return string(appendCanonical(nil, v)) }

func appendCanonical(b []byte, v any) []byte {
	switch v := v.(type) {
	case Object:
		return appendList(b, "{}", keysByUTF16(v), func(b []byte, key string) []byte {
			return appendCanonical(append(appendString(b, key), ':'), v[key])
		})
	case []any:
		return appendList(b, "[]", v, appendCanonical)
	case string:
		return appendString(b, unmarked(v))
	case bool:
		return strconv.AppendBool(b, v)
	case float64: // see fixVersions
		return strconv.AppendFloat(b, v, 'f', -1, 64)
	case json.Number:
		f, _ := v.Float64() // Decode has checked the range
		if f == 0 {
			return append(b, '0')
		}
		text, _ := json.Marshal(f) // a finite number, which it spells as ECMAScript does
		return append(b, text...)
	}
	return append(b, "null"...)
}

func keysByUTF16(object Object) []string {
	units := make(map[string][]uint16, len(object))
	for key, value := range object {
		if value != addedIndex {
			units[key] = utf16.Encode([]rune(key))
		}
	}
	return slices.SortedFunc(maps.Keys(units), func(a, b string) int { return slices.Compare(units[a], units[b]) })
}

func appendString(b []byte, s string) []byte {
	b = append(b, '"')
	for _, c := range []byte(s) {
		switch i := strings.IndexByte("\t\b\n\r\f\"\\", c); {
		case i >= 0:
			b = append(b, '\\', `tbnrf"\`[i])
		case c < ' ':
			b = fmt.Appendf(b, `\u%04x`, c)
		default:
			b = append(b, c)
		}
	}
	return append(b, '"')
}

func appendList[T any](b []byte, brackets string, list []T, appendItem func([]byte, T) []byte) []byte {
	b = append(b, brackets[0])
	for i, item := range list {
		if i > 0 {
			b = append(b, ',')
		}
		b = appendItem(b, item)
	}
	return append(b, brackets[1])
}
