package resource

import (
	"errors"
	"fmt"
	"slices"
	"strings"
)

const maxName = 63

// reservedNames are the server's own routes, present and planned.
var reservedNames = []string{
	"admin", "api", "healthz", "idp", "list", "media", "metrics", "mirror", "readyz", "relay", "report", "upload", "www",
}

// Name names a pod. It is a DNS label in lower case.
type Name string

// ParseName reads a name in any letter case, with or without surrounding spaces.
func ParseName(text string) (Name, error) {
	name := strings.TrimSpace(text)
	// Only ASCII is folded to lower case, or the Kelvin sign would become a k.
	if !strings.ContainsFunc(name, func(r rune) bool { return r > 'z' }) {
		name = strings.ToLower(name)
	}
	switch {
	case name == "":
		return "", errors.New("a pod's name must not be empty")
	case len(name) > maxName:
		return "", fmt.Errorf("a pod's name has at most %d characters", maxName)
	case !isLabel(name):
		return "", fmt.Errorf("%q is no name for a pod; use the letters a to z, digits, and hyphens between them", name)
	case IsReserved(name):
		return "", fmt.Errorf("the name %q is reserved for the server; choose another", name)
	}
	return Name(name), nil
}

// UnmarshalText is ParseName.
func (n *Name) UnmarshalText(text []byte) (err error) {
	*n, err = ParseName(string(text))
	return err
}

func (n Name) String() string { return string(n) }

func isLabel(s string) bool {
	for i, c := range []byte(s) {
		inner := i > 0 && i < len(s)-1
		if (c < 'a' || c > 'z') && (c < '0' || c > '9') && (c != '-' || !inner) {
			return false
		}
	}
	return s != "" && len(s) <= maxName
}

// IsValid reports whether ParseName would return n unchanged.
func (n Name) IsValid() bool { return isLabel(string(n)) && !IsReserved(string(n)) }

// IsReserved reports whether the server keeps a name for one of its own routes.
func IsReserved(name string) bool { return slices.Contains(reservedNames, name) }

// Place is a path in a named pod.
type Place struct {
	Pod  Name
	Path Path
}

// At is another path in the same pod.
func (p Place) At(path Path) Place { return Place{p.Pod, path} }
