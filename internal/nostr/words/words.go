// Package words splits text in any script into the tokens that search compares.
package words

import (
	"regexp"
	"slices"
	"strings"
	"unicode"
	"unicode/utf8"

	"golang.org/x/text/cases"
	"golang.org/x/text/unicode/norm"
)

// maxToken is the length at which a token, such as a key or a hash, is truncated in
// both texts and queries.
const maxToken = 64

// Tokens is a sequence of normalized tokens with a space before and after each, so
// that a phrase occurs in a text exactly when it is a substring. An empty sequence is
// "".
type Tokens string

// unspaced lists the scripts that put no spaces between words, or attach particles to
// them. Each of their characters is a token, and a word is found as a phrase.
var unspaced = []*unicode.RangeTable{
	unicode.Han, unicode.Hiragana, unicode.Katakana, unicode.Hangul, unicode.Bopomofo, unicode.Yi,
	unicode.Thai, unicode.Lao, unicode.Khmer, unicode.Myanmar, unicode.Tibetan,
	{R16: []unicode.Range16{{Lo: 'ー', Hi: 'ー', Stride: 1}}},
	unicode.So, // emoji
}

// optional lists the marks that writers commonly leave out: accents, Hebrew and Arabic
// vowel points, and invisible characters that only affect a word's shape.
var optional = &unicode.RangeTable{R16: []unicode.Range16{
	{Lo: 0x00ad, Hi: 0x00ad, Stride: 1},
	{Lo: 0x0300, Hi: 0x036f, Stride: 1},
	{Lo: 0x0591, Hi: 0x05bd, Stride: 1},
	{Lo: 0x05c1, Hi: 0x05c2, Stride: 1},
	{Lo: 0x0640, Hi: 0x0640, Stride: 1},
	{Lo: 0x064b, Hi: 0x065f, Stride: 1},
	{Lo: 0x200c, Hi: 0x200d, Stride: 1},
	{Lo: 0xfe00, Hi: 0xfe0f, Stride: 1},
}}

var folder = cases.Fold()

// fold removes differences of case, width and accent.
func fold(text string) string {
	if !strings.ContainsFunc(text, func(r rune) bool { return r >= utf8.RuneSelf }) {
		return strings.ToLower(text)
	}
	return norm.NFC.String(strings.Map(func(r rune) rune {
		if unicode.Is(optional, r) {
			return -1
		}
		return r
	}, folder.String(norm.NFKD.String(text))))
}

// Tokenize returns the tokens of text.
func Tokenize(text string) Tokens {
	out := append(make([]byte, 0, len(text)+2), ' ')
	length := 0 // of the current token
	end := func() {
		if length > 0 {
			out, length = append(out, ' '), 0
		}
	}
	for _, r := range fold(text) {
		switch {
		case r >= utf8.RuneSelf && unicode.In(r, unspaced...) && !unicode.IsPunct(r):
			end()
			out = append(utf8.AppendRune(out, r), ' ')
		case unicode.IsLetter(r) || unicode.IsNumber(r) || r >= utf8.RuneSelf && unicode.IsMark(r):
			if length++; length <= maxToken {
				out = utf8.AppendRune(out, r)
			}
		default:
			end()
		}
	}
	if end(); len(out) == 1 {
		return ""
	}
	return Tokens(out)
}

// Prefixes returns each token's proper prefixes of two characters or more.
func (t Tokens) Prefixes() Tokens {
	var prefixes []string
	for token := range strings.FieldsSeq(string(t)) {
		_, first := utf8.DecodeRuneInString(token)
		for i := range token {
			if i > first {
				prefixes = append(prefixes, token[:i])
			}
		}
	}
	if prefixes == nil {
		return ""
	}
	return Tokens(" " + strings.Join(prefixes, " ") + " ")
}

// Append returns t followed by more.
func (t Tokens) Append(more Tokens) Tokens {
	if t == "" || more == "" {
		return t + more
	}
	return t + more[1:]
}

// Document is the searchable text of an event. A hit in the title counts more.
type Document struct{ Title, Body Tokens }

// Query is a list of phrases, all of which a document must contain.
type Query []Tokens

var (
	term = regexp.MustCompile(`"[^"]*"|[^\s\p{Z}"]+`)
	// extension matches NIP-50's key:value terms, which a relay must ignore if it does not
	// support them.
	extension = regexp.MustCompile(`^[a-z]+:[^/]+$`)
)

// ParseQuery reads words and "quoted phrases". It returns nil when text asks
// for nothing, and an empty Query when it asks only for punctuation.
func ParseQuery(text string) Query {
	var q Query
	for _, written := range term.FindAllString(text, -1) {
		if extension.MatchString(written) && !strings.HasPrefix(written, "nostr:") {
			continue
		}
		if q == nil {
			q = Query{}
		}
		if phrase := Tokenize(written); phrase != "" {
			q = append(q, phrase)
		}
	}
	slices.Sort(q)
	return slices.Compact(q)
}

// Size counts the query's tokens.
func (q Query) Size() (tokens int) {
	for _, phrase := range q {
		tokens += strings.Count(string(phrase), " ") - 1
	}
	return tokens
}

// Matches reports whether d contains every phrase. An empty Query matches nothing.
func (q Query) Matches(d Document) bool {
	for _, phrase := range q {
		if !strings.Contains(string(d.Title), string(phrase)) && !strings.Contains(string(d.Body), string(phrase)) {
			return false
		}
	}
	return len(q) > 0
}
