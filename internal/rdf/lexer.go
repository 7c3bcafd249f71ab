package rdf

import (
	"strconv"
	"strings"
	"unicode/utf8"

	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

type tokenKind uint8

const (
	tokenEnd      tokenKind = iota
	tokenIRI                // <text>
	tokenName               // prefix:text
	tokenBlank              // _:text
	tokenVariable           // ?text or $text
	tokenString             // "text", in any of the four quotings
	tokenNumber             // text
	tokenAt                 // @text: a language tag or a directive
	tokenWord               // text: a, true, PREFIX, INSERT and so on
	tokenSymbol             // text: ^^ or any other single character
)

// A token's text has its delimiters removed and its escapes decoded.
type token struct {
	kind         tokenKind
	text, prefix string
	start, end   int
}

// lexer splits Turtle, N-Triples, N3 and SPARQL into tokens. Its input is valid UTF-8.
type lexer struct {
	src string
	pos int
}

func (l *lexer) failAt(kind error, offset int, format string, args ...any) {
	panic(bailout{failureAt(kind, l.src, offset, format, args...)})
}

// peek returns the byte n places ahead, or 0 past the end.
func (l *lexer) peek(n int) byte {
	if l.pos+n < len(l.src) {
		return l.src[l.pos+n]
	}
	return 0
}

func (l *lexer) take(n int) string {
	l.pos += n
	return l.src[l.pos-n : l.pos]
}

func (l *lexer) scan() token {
	l.skipSpace()
	t := token{start: l.pos}
	switch c := l.peek(0); {
	case l.pos == len(l.src):
	case c == '<':
		t.kind, t.text = tokenIRI, l.iriRef()
	case c == '"' || c == '\'':
		t.kind, t.text = tokenString, l.quoted()
	case c == '_' && l.peek(1) == ':':
		t.kind, t.text = tokenBlank, l.nameAfterSigil(2, blankLabelLen, "a blank node label")
	case c == '?' || c == '$':
		t.kind, t.text = tokenVariable, l.nameAfterSigil(1, variableNameLen, "a variable name")
	case c == '@':
		t.kind, t.text = tokenAt, l.nameAfterSigil(1, langTagLen, "a language tag or a directive")
	case c == '^' && l.peek(1) == '^':
		t.kind, t.text = tokenSymbol, l.take(2)
	default:
		l.scanBare(&t)
	}
	t.end = l.pos
	return t
}

// scanBare reads a token that does not begin with a delimiter.
func (l *lexer) scanBare(t *token) {
	rest := l.src[l.pos:]
	if n, _ := numberLen(rest); n > 0 {
		t.kind, t.text = tokenNumber, l.take(n)
		return
	}
	switch n := prefixLen(rest); {
	case l.peek(n) == ':':
		t.kind, t.prefix = tokenName, rest[:n]
		l.pos += n + 1
		t.text = l.localName()
	case n > 0:
		t.kind, t.text = tokenWord, l.take(n)
	default:
		_, size := utf8.DecodeRuneInString(rest)
		t.kind, t.text = tokenSymbol, l.take(size)
	}
}

func (l *lexer) skipSpace() {
	for l.pos < len(l.src) {
		switch l.src[l.pos] {
		case ' ', '\t', '\r', '\n':
			l.pos++
		case '#':
			for l.pos < len(l.src) && l.src[l.pos] != '\n' && l.src[l.pos] != '\r' {
				l.pos++
			}
		default:
			return
		}
	}
}

// nameAfterSigil reads the name that follows a sigil, such as "_:", of the given width.
func (l *lexer) nameAfterSigil(width int, measure func(string) int, what string) string {
	sigil := l.take(width)
	n := measure(l.src[l.pos:])
	if n == 0 {
		l.failAt(ErrSyntax, l.pos, "expected %s after %q", what, sigil)
	}
	return l.take(n)
}

func (l *lexer) iriRef() string {
	open := l.pos
	l.pos++
	var decoded []byte
	for from := l.pos; l.pos < len(l.src); {
		at, c := l.pos, l.src[l.pos]
		switch {
		case !iri.Forbidden(c):
			l.pos++
		case c == '>':
			l.pos++
			return joined(decoded, l.src[from:at])
		case c == '\\':
			r := l.unicodeEscape()
			if r < utf8.RuneSelf && iri.Forbidden(byte(r)) {
				l.failAt(ErrSyntax, at, "an IRI cannot hold %q, even escaped; write it as %%%02X", r, r)
			}
			decoded, from = utf8.AppendRune(append(decoded, l.src[from:at]...), r), l.pos
		default:
			l.failAt(ErrSyntax, at, "an IRI cannot hold %q; close it with '>' or write the character as %%%02X", c, c)
		}
	}
	l.failAt(ErrSyntax, open, "the IRI has no closing '>'")
	return ""
}

func (l *lexer) quoted() string {
	open, width := l.pos, 1
	if l.peek(1) == l.peek(0) && l.peek(2) == l.peek(0) {
		width = 3
	}
	quote := l.take(width)
	var decoded []byte
	for from := l.pos; l.pos < len(l.src); {
		switch at, c := l.pos, l.src[l.pos]; {
		case c == quote[0] && strings.HasPrefix(l.src[at:], quote):
			l.pos += width
			return joined(decoded, l.src[from:at])
		case c == '\\':
			r := l.stringEscape()
			decoded, from = utf8.AppendRune(append(decoded, l.src[from:at]...), r), l.pos
		case (c == '\n' || c == '\r') && width == 1:
			l.failAt(ErrSyntax, open, `the string is not closed on its line; write a line break as \n`)
		default:
			l.pos++
		}
	}
	l.failAt(ErrSyntax, open, "the string has no closing %s", quote)
	return ""
}

// joined returns decoded followed by rest. It makes no copy for the usual token, which has no
// escapes.
func joined(decoded []byte, rest string) string {
	if decoded == nil {
		return rest
	}
	return string(decoded) + rest
}

func (l *lexer) stringEscape() rune {
	if i := strings.IndexByte(`tbnrf"'\`, l.peek(1)); i >= 0 {
		l.pos += 2
		return rune("\t\b\n\r\f\"'\\"[i])
	}
	return l.unicodeEscape()
}

func (l *lexer) unicodeEscape() rune {
	at, width := l.pos, 2
	switch l.peek(1) {
	case 'u':
		width += 4
	case 'U':
		width += 8
	}
	escape := l.src[at:min(at+width, len(l.src))]
	code, err := strconv.ParseUint(escape[min(2, len(escape)):], 16, 31)
	if err != nil || len(escape) < width {
		l.failAt(ErrSyntax, at, "%#q is not an escape that is allowed here", strings.ToValidUTF8(escape, ""))
	}
	r := rune(code)
	if !utf8.ValidRune(r) {
		l.failAt(ErrSyntax, at, `%s is not a character; write one above U+FFFF as \U and eight digits`, escape)
	}
	l.pos += width
	return r
}

// localName reads PN_LOCAL, which may be empty and does not end in a bare dot.
func (l *lexer) localName() string {
	start, end := l.pos, l.pos
	for l.pos < len(l.src) {
		r, size := utf8.DecodeRuneInString(l.src[l.pos:])
		first := l.pos == start
		if r == '%' || r == '\\' {
			size = l.localEscapeLen()
		} else if r != ':' && (first && !isLabelStart(r) || r != '.' && !isNameChar(r)) {
			break
		}
		if l.pos += size; r != '.' {
			end = l.pos
		}
	}
	l.pos = end
	return strings.ReplaceAll(l.src[start:end], `\`, "")
}

func (l *lexer) localEscapeLen() int {
	if l.peek(0) == '%' && isHex(l.peek(1)) && isHex(l.peek(2)) {
		return 3
	}
	if l.peek(0) == '%' || strings.IndexByte("_~.-!$&'()*+,;=/?#@%", l.peek(1)) < 0 {
		l.failAt(ErrSyntax, l.pos, "the prefixed name has a malformed %c escape", l.peek(0))
	}
	return 2
}
