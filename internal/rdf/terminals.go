package rdf

import (
	"strings"
	"unicode"
	"unicode/utf8"
)

// The terminals of the Turtle grammar (RDF 1.1 Turtle, section 6.5). Each ...Len function measures
// the longest one at the start of its argument, and returns 0 if there is none.

var nonASCIINameStart = &unicode.RangeTable{
	R16: []unicode.Range16{
		{Lo: 0xC0, Hi: 0xD6, Stride: 1},
		{Lo: 0xD8, Hi: 0xF6, Stride: 1},
		{Lo: 0xF8, Hi: 0x2FF, Stride: 1},
		{Lo: 0x370, Hi: 0x37D, Stride: 1},
		{Lo: 0x37F, Hi: 0x1FFF, Stride: 1},
		{Lo: 0x200C, Hi: 0x200D, Stride: 1},
		{Lo: 0x2070, Hi: 0x218F, Stride: 1},
		{Lo: 0x2C00, Hi: 0x2FEF, Stride: 1},
		{Lo: 0x3001, Hi: 0xD7FF, Stride: 1},
		{Lo: 0xF900, Hi: 0xFDCF, Stride: 1},
		{Lo: 0xFDF0, Hi: 0xFFFD, Stride: 1},
	},
	R32: []unicode.Range32{{Lo: 0x10000, Hi: 0xEFFFF, Stride: 1}},
}

func isLetter[T byte | rune](c T) bool { return 'a' <= c|0x20 && c|0x20 <= 'z' }

func isDigit[T byte | rune](c T) bool { return '0' <= c && c <= '9' }

func isHex(c byte) bool { return isDigit(c) || 'a' <= c|0x20 && c|0x20 <= 'f' }

// isNameStart is PN_CHARS_BASE.
func isNameStart(r rune) bool {
	return isLetter(r) || r >= utf8.RuneSelf && unicode.Is(nonASCIINameStart, r)
}

func isLabelStart(r rune) bool { return isNameStart(r) || isDigit(r) || r == '_' }

// isNameChar is PN_CHARS.
func isNameChar(r rune) bool {
	return isLabelStart(r) || r == '-' || r == 0xB7 || 0x300 <= r && r <= 0x36F || r == 0x203F || r == 0x2040
}

func prefixLen(s string) int { return dottedNameLen(s, isNameStart) }

func blankLabelLen(s string) int { return dottedNameLen(s, isLabelStart) }

// dottedNameLen measures a name that may have dots inside it, but not at its end.
func dottedNameLen(s string, starts func(rune) bool) int {
	end := 0
	for i, r := range s {
		if i == 0 && !starts(r) || r != '.' && !isNameChar(r) {
			break
		}
		if r != '.' {
			end = i + utf8.RuneLen(r)
		}
	}
	return end
}

func variableNameLen(s string) int {
	return len(s) - len(strings.TrimLeftFunc(s, isNameChar))
}

func langTagLen(s string) int {
	end := 0
	for end < len(s) && isLetter(s[end]) {
		end++
	}
	for end > 0 && end < len(s) && s[end] == '-' {
		next := end + 1
		for next < len(s) && (isLetter(s[next]) || isDigit(s[next])) {
			next++
		}
		if next == end+1 {
			break
		}
		end = next
	}
	return end
}

// numberLen also returns the datatype that the number's shape gives it.
func numberLen(s string) (int, string) {
	start := skipSign(s, 0)
	whole := skipDigits(s, start)
	mantissa, digits := whole, whole-start
	if whole < len(s) && s[whole] == '.' {
		mantissa = skipDigits(s, whole+1)
		digits += mantissa - whole - 1
	}
	if digits == 0 {
		return 0, ""
	}
	if mantissa < len(s) && s[mantissa]|0x20 == 'e' {
		exponent := skipSign(s, mantissa+1)
		if end := skipDigits(s, exponent); end > exponent {
			return end, xsdDouble
		}
	}
	if mantissa > whole+1 {
		return mantissa, xsdDecimal
	}
	return whole, xsdInteger
}

func skipSign(s string, i int) int {
	if i < len(s) && (s[i] == '+' || s[i] == '-') {
		return i + 1
	}
	return i
}

func skipDigits(s string, i int) int {
	for i < len(s) && isDigit(s[i]) {
		i++
	}
	return i
}
