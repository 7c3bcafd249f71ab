package didresolver

import (
	"encoding/json"
	"regexp"
	"slices"
	"strings"
)

// maxClaims bounds how many profiles one key can make this server fetch.
const maxClaims = 5

var absoluteURI = regexp.MustCompile(`^[A-Za-z][A-Za-z0-9+.-]*:[^\x00-\x20<>"]+$`)

// metadata is the content of a kind 0 event, or an object in another
// resolver's answer. A member of the wrong type counts as absent.
type metadata map[string]json.RawMessage

func readMetadata(content string) metadata {
	var m metadata
	if json.Unmarshal([]byte(strings.TrimPrefix(content, "\ufeff")), &m) != nil {
		return nil
	}
	return m
}

func (m metadata) text(name string) (text string) {
	_ = json.Unmarshal(m[name], &text)
	return text
}

// list returns a member's items. A single value counts as a list of one.
func (m metadata) list(name string) (items []json.RawMessage) {
	if value, ok := m[name]; ok && json.Unmarshal(value, &items) != nil {
		return []json.RawMessage{value}
	}
	return items
}

func (m metadata) uris(name string) (uris []string) {
	for _, item := range m.list(name) {
		var uri string
		_ = json.Unmarshal(item, &uri)
		if uri = strings.TrimSpace(uri); len(uri) <= maxURI && absoluteURI.MatchString(uri) {
			uris = append(uris, uri)
		}
	}
	return uris
}

func (m metadata) profile(createdAt int64) *Profile {
	return &Profile{
		Name: m.text("name"), About: m.text("about"), Picture: m.text("picture"),
		NIP05: m.text("nip05"), LUD16: m.text("lud16"), Website: m.text("website"), CreatedAt: createdAt,
	}
}

// aliases returns alsoKnownAs. If that has no http or https URL, it falls back on the
// older members webid and sameAs.
func (m metadata) aliases() []string {
	aliases := m.uris("alsoKnownAs")
	for _, older := range []string{"webid", "sameAs"} {
		if !slices.ContainsFunc(aliases, isHTTP) {
			aliases = append(aliases, claimsAmong(m.uris(older))...)
		}
	}
	return aliases
}

func isHTTP(uri string) bool {
	scheme, _, _ := strings.Cut(uri, "://")
	return strings.EqualFold(scheme, "https") || strings.EqualFold(scheme, "http")
}

// claimsAmong returns the first few aliases that could be WebIDs.
func claimsAmong(aliases []string) (claims []string) {
	for _, alias := range aliases {
		if isHTTP(alias) && len(claims) < maxClaims && !slices.Contains(claims, alias) {
			claims = append(claims, alias)
		}
	}
	return claims
}
