// Package header reads the request headers that decide what is served or written.
package header

import (
	"iter"
	"slices"
	"strings"
)

// split yields the trimmed parts of s, without cutting inside quotes or <>.
func split(s string, separator byte) iter.Seq[string] {
	return func(yield func(string) bool) {
		var closing byte
		start := 0
		for i := 0; i < len(s); i++ {
			switch c := s[i]; {
			case closing == '"' && c == '\\':
				i++
			case closing != 0:
				if c == closing {
					closing = 0
				}
			case c == '"':
				closing = '"'
			case c == '<':
				closing = '>'
			case c == separator:
				if !yield(strings.TrimSpace(s[start:i])) {
					return
				}
				start = i + 1
			}
		}
		yield(strings.TrimSpace(s[start:]))
	}
}

// elements yields the entries of a list that may span several header lines.
func elements(lines []string) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, line := range lines {
			for element := range split(line, ',') {
				if element != "" && !yield(element) {
					return
				}
			}
		}
	}
}

// parameter returns the unquoted value of the first name=value in a ;-list.
func parameter(parameters, name string) (value string, ok bool) {
	for p := range split(parameters, ';') {
		if key, value, _ := strings.Cut(p, "="); strings.EqualFold(strings.TrimSpace(key), name) {
			return strings.Trim(strings.TrimSpace(value), `"`), true
		}
	}
	return "", false
}

// LinksToType reports whether a Link header has rel="type" and one of those targets.
func LinksToType(lines []string, types ...string) bool {
	for link := range elements(lines) {
		target, parameters, _ := strings.Cut(strings.TrimPrefix(link, "<"), ">")
		relations, _ := parameter(parameters, "rel")
		if slices.Contains(types, target) && slices.Contains(strings.Fields(strings.ToLower(relations)), "type") {
			return true
		}
	}
	return false
}
