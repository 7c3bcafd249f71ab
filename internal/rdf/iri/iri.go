// Package iri resolves and shortens IRIs as plain strings. RDF compares IRIs byte by byte, so
// net/url, which re-encodes characters and drops an empty fragment, would change their identity.
package iri

import "strings"

// Forbidden reports whether the byte c may not appear in an IRI.
func Forbidden(c byte) bool { return forbidden[c] }

var forbidden = func() (table [256]bool) {
	for c := range ' ' + 1 {
		table[c] = true
	}
	for _, c := range "<>\"{}|^`\\" {
		table[c] = true
	}
	return table
}()

// Scheme returns the scheme of s, without its colon, or "" if s is a relative reference.
func Scheme(s string) string {
	for i := range len(s) {
		switch c := s[i]; {
		case 'a' <= c|0x20 && c|0x20 <= 'z':
		case i > 0 && ('0' <= c && c <= '9' || c == '+' || c == '-' || c == '.'):
		case c == ':':
			return s[:i]
		default:
			return ""
		}
	}
	return ""
}

// IsAbsolute reports whether s starts with a scheme.
func IsAbsolute(s string) bool { return Scheme(s) != "" }

// Valid reports whether s is absolute and free of forbidden characters.
func Valid(s string) bool {
	for i := range len(s) {
		if forbidden[s[i]] {
			return false
		}
	}
	return IsAbsolute(s)
}

// Base is an IRI that references are resolved against. The zero Base resolves nothing.
type Base struct {
	document string // the IRI without its fragment
	// Offsets in document of the authority's "//", the path, the last segment and the query's "?".
	authority, path, name, query int
}

// NewBase prepares s for use as a base. It returns the zero Base if s is not absolute.
func NewBase(s string) Base {
	scheme := Scheme(s)
	if scheme == "" {
		return Base{}
	}
	b := Base{authority: len(scheme) + 1}
	b.document, _, _ = strings.Cut(s, "#")
	b.query = indexOrEnd(b.document, "?")
	b.path = b.authority + authorityLen(b.document[b.authority:b.query])
	b.name = b.path + strings.LastIndexByte(b.document[b.path:b.query], '/') + 1
	return b
}

// String returns the base without its fragment.
func (b Base) String() string { return b.document }

// Resolve makes ref absolute (RFC 3986 section 5.2). An absolute ref is returned untouched.
func (b Base) Resolve(ref string) string {
	if b.document == "" || IsAbsolute(ref) {
		return ref
	}
	end := indexOrEnd(ref, "?#")
	path, tail := ref[:end], ref[end:]
	switch {
	case path == "" && strings.HasPrefix(tail, "?"):
		return b.document[:b.query] + tail
	case path == "":
		return b.document + tail
	case strings.HasPrefix(path, "//"):
		n := authorityLen(path)
		return b.document[:b.authority] + path[:n] + removeDots(path[n:]) + tail
	case path[0] == '/':
	case b.path == b.query && b.path > b.authority:
		path = "/" + path
	default:
		path = b.document[b.path:b.name] + path
	}
	return b.document[:b.path] + removeDots(path) + tail
}

// Relative returns a reference that resolves to s, if s is the base document, a fragment of it, or
// something in or below its folder.
func (b Base) Relative(s string) (string, bool) {
	if b.document == "" {
		return "", false
	}
	if rest, ok := strings.CutPrefix(s, b.document); ok && (rest == "" || rest[0] == '#') {
		return rest, true
	}
	rest, ok := strings.CutPrefix(s, b.document[:b.name])
	if !ok || b.name == b.path || hasDotSegment(s[b.path:len(s)-len(rest)+indexOrEnd(rest, "?#")]) {
		return "", false
	}
	switch {
	case rest == "" || rest[0] == '#' || rest[0] == '?':
		return "./" + rest, true
	case rest[0] == '/' || strings.Contains(rest, ":"): // clients disagree on where a scheme ends
		return "", false
	}
	return rest, true
}

func indexOrEnd(s, chars string) int {
	if i := strings.IndexAny(s, chars); i >= 0 {
		return i
	}
	return len(s)
}

// authorityLen measures the "//host" that s, which has no query or fragment, may start with.
func authorityLen(s string) int {
	if !strings.HasPrefix(s, "//") {
		return 0
	}
	return 2 + indexOrEnd(s[2:], "/")
}

func hasDotSegment(path string) bool {
	if !strings.HasPrefix(path, ".") && !strings.Contains(path, "/.") {
		return false
	}
	for segment := range strings.SplitSeq(path, "/") {
		if segment == "." || segment == ".." {
			return true
		}
	}
	return false
}

// removeDots is remove_dot_segments of RFC 3986 section 5.2.4.
func removeDots(path string) string {
	if !hasDotSegment(path) {
		return path
	}
	rest, rooted := strings.CutPrefix(path, "/")
	var kept []string
	for more := true; more; {
		var segment string
		segment, rest, more = strings.Cut(rest, "/")
		if segment != "." && segment != ".." {
			kept = append(kept, segment)
			continue
		}
		if segment == ".." && len(kept) > 0 {
			kept = kept[:len(kept)-1]
		}
		if !more {
			kept = append(kept, "")
		}
	}
	if rooted {
		return "/" + strings.Join(kept, "/")
	}
	return strings.Join(kept, "/")
}
