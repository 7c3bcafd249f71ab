package resource

import (
	"errors"
	"net/url"
	"strings"
	"unicode"
	"unicode/utf8"
)

const (
	aclSuffix         = ".acl"
	descriptionSuffix = ".meta"
)

// Path names a resource within a pod. It begins with a slash, and every way to
// spell one name in a URL gives the same Path.
type Path struct{ clean string }

// Root is a pod's top container.
var Root = Path{"/"}

// ParsePath reads the path of a URL. It refuses a malformed path and never repairs one.
func ParsePath(escaped string) (Path, error) {
	rest, ok := strings.CutPrefix(escaped, "/")
	if !ok {
		return Path{}, errors.New("a path must begin with a slash")
	}
	if !isPlain(rest) {
		segments := strings.Split(rest, "/")
		for i, segment := range segments {
			name, err := url.PathUnescape(segment)
			if err != nil {
				return Path{}, errors.New("a percent sign must be followed by two hex digits; write it as %25")
			}
			if segments[i], err = escape(name); err != nil {
				return Path{}, err
			}
		}
		escaped = "/" + strings.Join(segments, "/")
	}
	for rest = escaped[1:]; rest != ""; {
		var segment string
		var container bool
		segment, rest, container = strings.Cut(rest, "/")
		if err := checkSegment(segment, container); err != nil {
			return Path{}, err
		}
	}
	return Path{escaped}, nil
}

// MustPath is ParsePath for a constant.
func MustPath(escaped string) Path {
	p, err := ParsePath(escaped)
	if err != nil {
		panic(err)
	}
	return p
}

func checkSegment(segment string, container bool) error {
	subject, auxiliary := cutAuxiliary(segment)
	_, twice := cutAuxiliary(subject)
	switch {
	case segment == "":
		return errors.New("a path must not hold two slashes in a row")
	case subject == "." || subject == "..":
		return errors.New("a path must not hold . or .. as a name")
	case auxiliary && container:
		return errors.New("a container's name must not end in .acl or .meta")
	case twice:
		return errors.New("an ACL or description has no ACL or description of its own")
	}
	return nil
}

func cutAuxiliary(s string) (subject string, ok bool) {
	if subject, ok = strings.CutSuffix(s, aclSuffix); ok {
		return subject, true
	}
	return strings.CutSuffix(s, descriptionSuffix)
}

// unescaped holds what JavaScript's encodeURIComponent leaves alone, so that
// listings spell names as most apps do.
var unescaped = func() (set [256]bool) {
	for _, c := range []byte("abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789-_.~!*'()") {
		set[c] = true
	}
	return set
}()

func isPlain(s string) bool {
	for i := range len(s) {
		if !unescaped[s[i]] && s[i] != '/' {
			return false
		}
	}
	return true
}

func escape(name string) (string, error) {
	switch {
	case strings.ContainsAny(name, `/\`):
		return "", errors.New("a name must not hold a backslash or an encoded slash")
	case !utf8.ValidString(name):
		return "", errors.New("a name must be UTF-8")
	case strings.ContainsFunc(name, unicode.IsControl):
		return "", errors.New("a name must not hold control characters")
	}
	const hex = "0123456789ABCDEF"
	escaped := make([]byte, 0, len(name))
	for _, c := range []byte(name) {
		if unescaped[c] {
			escaped = append(escaped, c)
		} else {
			escaped = append(escaped, '%', hex[c>>4], hex[c&15])
		}
	}
	return string(escaped), nil
}

// String is the path as URLs have it.
func (p Path) String() string { return p.clean }

// IsContainer reports whether p ends in a slash.
func (p Path) IsContainer() bool { return strings.HasSuffix(p.clean, "/") }

// IsACL reports whether p holds the access rules of its Subject.
func (p Path) IsACL() bool { return strings.HasSuffix(p.clean, aclSuffix) }

// IsAuxiliary reports whether p is an ACL or a description, which no container lists.
func (p Path) IsAuxiliary() bool { return p != p.Subject() }

// Subject is the resource that an auxiliary one is about. For any other path it is p itself.
func (p Path) Subject() Path {
	subject, _ := cutAuxiliary(p.clean)
	return Path{subject}
}

// ACL is where the access rules of p's Subject are.
func (p Path) ACL() Path { return Path{p.Subject().clean + aclSuffix} }

// Description is where statements about p's Subject are.
func (p Path) Description() Path { return Path{p.Subject().clean + descriptionSuffix} }

// Split returns the container that p lies in, and the rest. A container's own
// ACL lies in it. The root lies in the zero Path.
func (p Path) Split() (container Path, name string) {
	cut := strings.LastIndexByte(strings.TrimSuffix(p.clean, "/"), '/') + 1
	return Path{p.clean[:cut]}, p.clean[cut:]
}

// Lineage lists the containers from the root down, followed by p's Subject.
func (p Path) Lineage() []Path {
	subject := p.Subject().clean
	lineage := make([]Path, 0, strings.Count(subject, "/")+1)
	for i := range len(subject) {
		if subject[i] == '/' || i == len(subject)-1 {
			lineage = append(lineage, Path{subject[:i+1]})
		}
	}
	return lineage
}

// Twin is p with a final slash added or taken away. The two never both exist.
func (p Path) Twin() Path {
	if document, ok := strings.CutSuffix(p.clean, "/"); ok {
		return Path{document}
	}
	return Path{p.clean + "/"}
}

// Within reports whether p is the container or lies anywhere below it.
func (p Path) Within(container Path) bool { return strings.HasPrefix(p.clean, container.clean) }

// Child is the document of that unescaped name in the container p.
func (p Path) Child(name string) (Path, error) {
	escaped, err := escape(name)
	if err == nil {
		// Checking it as a container also refuses the names of auxiliary resources.
		err = checkSegment(escaped, true)
	}
	return Path{p.clean + escaped}, err
}
