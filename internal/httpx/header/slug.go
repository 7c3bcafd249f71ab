package header

import (
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

// maxSlug is in bytes, and leaves room for a suffix in common file systems.
const maxSlug = 200

// Slug turns the header into a name that is safe for a new member: never a
// path, a dot segment, an ACL or a description. It may be empty.
func Slug(value string) string {
	// Some clients encode the name as RFC 5023 asks, and others do not.
	if decoded, err := url.PathUnescape(value); err == nil {
		value = decoded
	}
	if !utf8.ValidString(value) {
		value = fromLatin1(value) // As browsers send a header.
	}
	name := strings.Map(func(r rune) rune {
		if r == '/' || r == '\\' || unicode.IsControl(r) {
			return '-'
		}
		return r
	}, strings.Trim(value, "/ \t"))
	if len(name) > maxSlug {
		name = strings.ToValidUTF8(name[:maxSlug], "")
	}
	for _, suffix := range []string{"acl", "meta"} {
		if stem, ok := strings.CutSuffix(name, "."+suffix); ok {
			return stem + "-" + suffix
		}
	}
	if strings.Trim(name, ".") == "" {
		return ""
	}
	return name
}

func fromLatin1(s string) string {
	runes := make([]rune, len(s))
	for i := range len(s) {
		runes[i] = rune(s[i])
	}
	return string(runes)
}
