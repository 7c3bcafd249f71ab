// Package webid treats a WebID profile as a Controlled Identifier document
// (CID 1.0): it reads the keys and links in one, writes new ones, and loads
// them from this server or from others.
//
// To edit a profile, pass the graph from ParseGraph to AddKey and its like, and
// then to JSONLD. The methods of the graph itself are internal, and may change.
package webid

import (
	"errors"
	"fmt"
	"net/url"
	"slices"
	"strings"
)

// maxIRI bounds the length of every identifier that is kept from an untrusted
// document.
const maxIRI = 2048

// ErrNotFound means that there is no public document at a WebID's URL.
var ErrNotFound = errors.New("no public profile is there")

// ID is a WebID: an absolute http or https URL, compared as a string.
type ID string

// ParseID reads a WebID, with or without surrounding spaces.
func ParseID(text string) (ID, error) {
	text = strings.TrimSpace(text)
	if len(text) > maxIRI {
		return "", fmt.Errorf("a WebID has at most %d characters", maxIRI)
	}
	u, err := url.Parse(text)
	notInIRI := func(c rune) bool { return c <= ' ' || strings.ContainsRune("<>\"{}|^`\\\ufffd", c) }
	if err != nil || (u.Scheme != "https" && u.Scheme != "http") || u.Hostname() == "" || u.User != nil ||
		strings.ContainsFunc(text, notInIRI) {
		return "", errors.New("a WebID is a URL such as https://example.org/name/profile/card#me")
	}
	return ID(text), nil
}

// UnmarshalText is ParseID.
func (id *ID) UnmarshalText(text []byte) (err error) {
	*id, err = ParseID(string(text))
	return err
}

// Document is the URL of the profile: the WebID without its fragment.
func (id ID) Document() string { return withoutFragment(string(id)) }

// IsAmong reports whether one of the texts, read by ParseID, is id.
func (id ID) IsAmong(texts []string) bool {
	return slices.ContainsFunc(texts, func(text string) bool { named, _ := ParseID(text); return named == id })
}

func withoutFragment(iri string) string {
	document, _, _ := strings.Cut(iri, "#")
	return document
}
