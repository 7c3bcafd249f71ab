package signed

import (
	"fmt"
	"strconv"
	"strings"
	"unicode/utf16"
	"unicode/utf8"
)

// maxDepth bounds the nesting of values that Skip passes over.
const maxDepth = 32

// A Scanner reads strict JSON in one pass. The usual decoders let null stand
// for any value and repair broken text, which changes what was signed or asked.
//
// After the first error, reads return zero values and Err returns that error. Returned
// strings share the memory of the input.
type Scanner struct {
	text string
	at   int
	err  error
}

// NewScanner returns a Scanner at the start of text.
func NewScanner(text string) *Scanner { return &Scanner{text: text} }

// Err returns the first error.
func (s *Scanner) Err() error { return s.err }

// Fail records an error, unless there is one already.
func (s *Scanner) Fail(format string, args ...any) {
	if s.err == nil {
		s.err = fmt.Errorf(format, args...)
		s.at = len(s.text)
	}
}

// Within prefixes the error, if there is one, with the name of the field being read.
func (s *Scanner) Within(field string) {
	if s.err != nil {
		s.err = fmt.Errorf("%.40q: %w", field, s.err)
	}
}

func (s *Scanner) expected(what string) {
	s.Fail("expected %s at byte %d", what, s.at)
}

// peek returns the next byte that is not white space, or 0 at the end.
func (s *Scanner) peek() byte {
	for ; s.at < len(s.text); s.at++ {
		if c := s.text[s.at]; c != ' ' && c != '\n' && c != '\r' && c != '\t' {
			return c
		}
	}
	return 0
}

func (s *Scanner) accept(c byte) bool {
	if s.peek() != c {
		return false
	}
	s.at++
	return true
}

func (s *Scanner) open(opening, closing byte, what string) bool {
	if !s.accept(opening) {
		s.expected(what)
		return false
	}
	return !s.accept(closing)
}

func (s *Scanner) more(closing byte) bool {
	if s.accept(',') {
		return true
	}
	if !s.accept(closing) {
		s.expected("a comma or " + string(closing))
	}
	return false
}

// Array enters an array and reports whether it has a first element:
//
//	for ok := s.Array(); ok; ok = s.NextElement() { ... }
func (s *Scanner) Array() bool { return s.open('[', ']', "an array") }

// NextElement reports whether the array has another element. If not, it consumes the
// closing bracket.
func (s *Scanner) NextElement() bool { return s.more(']') }

// Object enters an object and reports whether it has a first field.
func (s *Scanner) Object() bool { return s.open('{', '}', "an object") }

// NextField reports whether the object has another field. If not, it consumes the
// closing brace.
func (s *Scanner) NextField() bool { return s.more('}') }

// Name reads the name of a field and its colon.
func (s *Scanner) Name() string {
	name := s.Text()
	if !s.accept(':') {
		s.expected("a colon")
	}
	return name
}

// End fails unless only white space is left.
func (s *Scanner) End() {
	if s.peek(); s.at < len(s.text) {
		s.expected("the end")
	}
}

// Int reads a whole number written without a fraction or an exponent.
func (s *Scanner) Int() int64 {
	s.peek()
	start := s.at
	n, err := strconv.ParseInt(s.number(), 10, 64)
	if err != nil && s.err == nil {
		s.at = start
		s.expected("a whole number")
	}
	return n
}

// number reads a JSON number, or returns "" if there is none.
func (s *Scanner) number() string {
	start := s.at
	s.optional("-")
	ok := s.optional("0") || s.digits()
	if ok && s.optional(".") {
		ok = s.digits()
	}
	if ok && s.optional("eE") {
		s.optional("+-")
		ok = s.digits()
	}
	if !ok {
		return ""
	}
	return s.text[start:s.at]
}

func (s *Scanner) optional(oneOf string) bool {
	if s.at == len(s.text) || strings.IndexByte(oneOf, s.text[s.at]) < 0 {
		return false
	}
	s.at++
	return true
}

func (s *Scanner) digits() bool {
	start := s.at
	for s.at < len(s.text) && s.text[s.at]-'0' <= 9 {
		s.at++
	}
	return s.at > start
}

// Hex reads a string of exactly that many lower-case hex digits.
func (s *Scanner) Hex(digits int) string {
	if s.peek() == '"' {
		if rest := s.text[s.at+1:]; len(rest) > digits && rest[digits] == '"' && IsHex(rest[:digits], digits) {
			s.at += digits + 2
			return rest[:digits]
		}
	}
	text := s.Text()
	if !IsHex(text, digits) {
		s.Fail("expected %d lower-case hex digits", digits)
	}
	return text
}

// Text reads a string.
func (s *Scanner) Text() string {
	if !s.accept('"') {
		s.expected("a string")
		return ""
	}
	var unescaped []byte
	for {
		run := s.text[s.at:]
		run = run[:plainPrefix(run)]
		s.at += len(run)
		switch {
		case !utf8.ValidString(run):
			s.Fail("the text before byte %d is not UTF-8", s.at)
			return ""
		case s.optional(`"`):
			if unescaped == nil {
				return run
			}
			return string(append(unescaped, run...))
		case s.optional(`\`):
			unescaped = utf8.AppendRune(append(unescaped, run...), s.escape())
		default:
			s.expected("a closing quote")
			return ""
		}
	}
}

// escape reads what follows a backslash.
func (s *Scanner) escape() rune {
	if s.optional(`"\/bfnrt`) {
		return rune("\"\\/\b\f\n\r\t"[strings.IndexByte(`"\/bfnrt`, s.text[s.at-1])])
	}
	r := s.codeUnit()
	if !utf16.IsSurrogate(r) {
		return r
	}
	if s.optional(`\`) {
		if r = utf16.DecodeRune(r, s.codeUnit()); r != utf8.RuneError {
			return r
		}
	}
	s.expected("both halves of a surrogate pair")
	return 0
}

func (s *Scanner) codeUnit() rune {
	if s.optional("u") && s.at+4 <= len(s.text) {
		if unit, err := strconv.ParseUint(s.text[s.at:s.at+4], 16, 16); err == nil {
			s.at += 4
			return rune(unit)
		}
	}
	s.expected("an escape sequence")
	return 0
}

// Skip passes over one value of any type.
func (s *Scanner) Skip() { s.skip(maxDepth) }

func (s *Scanner) skip(depth int) {
	switch c := s.peek(); {
	case depth == 0:
		s.Fail("nested more than %d deep", maxDepth)
	case c == '"':
		s.Text()
	case c == '[':
		for ok := s.Array(); ok; ok = s.NextElement() {
			s.skip(depth - 1)
		}
	case c == '{':
		for ok := s.Object(); ok; ok = s.NextField() {
			s.Name()
			s.skip(depth - 1)
		}
	case !s.literal() && s.number() == "":
		s.expected("a value")
	}
}

func (s *Scanner) literal() bool {
	for _, word := range [...]string{"true", "false", "null"} {
		if strings.HasPrefix(s.text[s.at:], word) {
			s.at += len(word)
			return true
		}
	}
	return false
}
