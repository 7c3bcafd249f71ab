// Package kind0 adds a WebID to a Nostr profile without losing anything in it.
package kind0

import (
	"bytes"
	"encoding/json"
	"errors"
	"slices"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/webid"
)

// Newest returns the version that replaces the others (NIP-01), or nil.
func Newest(versions []*nostr.Event) (newest *nostr.Event) {
	for _, event := range versions {
		if newest == nil || event.CreatedAt > newest.CreatedAt || (event.CreatedAt == newest.CreatedAt && event.ID < newest.ID) {
			newest = event
		}
	}
	return newest
}

// Claim returns an unsigned profile (kind 0) that names id and keeps every field and
// tag of old, which may be nil. If old names id already, old itself is returned.
func Claim(old *nostr.Event, id webid.ID) (event *nostr.Event, err error) {
	event = &nostr.Event{Kind: nostr.KindProfileMetadata, CreatedAt: nostr.Now()}
	var earlier []string
	if old != nil {
		if earlier = didresolver.ClaimsOf(old).WebIDs; slices.Contains(earlier, string(id)) {
			return old, nil
		}
		event.Content, event.Tags, event.CreatedAt = old.Content, old.Tags, max(event.CreatedAt, old.CreatedAt+1)
	}
	event.Content, err = withAlias(event.Content, string(id), earlier)
	return event, err
}

// withAlias puts alias first in alsoKnownAs, and leaves every other byte of content
// alone. It lists the earlier WebIDs there too, because they may come from an older
// field, which is ignored once alsoKnownAs is present.
func withAlias(content, alias string, earlier []string) (string, error) {
	if content = strings.TrimSpace(strings.TrimPrefix(content, "\ufeff")); content == "" {
		content = "{}"
	}
	if !json.Valid([]byte(content)) || content[0] != '{' {
		return "", errors.New("the key's kind 0 does not hold a JSON object, and changing it would lose what it holds; save the profile in a Nostr app first")
	}
	start, end := findMember(content, "alsoKnownAs")
	var list []json.RawMessage
	if value := []byte(content[start:end]); len(value) > 0 && json.Unmarshal(value, &list) != nil {
		list = append(list, value)
	}
	for _, claim := range slices.Backward(append([]string{alias}, earlier...)) {
		list = slices.DeleteFunc(list, func(item json.RawMessage) bool {
			var text string
			return json.Unmarshal(item, &text) == nil && text == claim
		})
		quoted, _ := json.Marshal(claim) // A string always encodes.
		list = slices.Insert(list, 0, quoted)
	}
	items := make([][]byte, len(list))
	for i, item := range list {
		items[i] = item
	}
	value := "[" + string(bytes.Join(items, []byte(","))) + "]"
	if start == end {
		if value = `"alsoKnownAs":` + value; strings.TrimSpace(content[1:start]) != "" {
			value = "," + value
		}
	}
	return content[:start] + value + content[end:], nil
}

// findMember returns where the last value of that name lies in a valid object,
// or the empty range before its closing brace.
func findMember(object, name string) (start, end int) {
	start, end = len(object)-1, len(object)-1
	decoder := json.NewDecoder(strings.NewReader(object))
	for _, _ = decoder.Token(); decoder.More(); {
		var value json.RawMessage
		key, _ := decoder.Token()
		if decoder.Decode(&value) == nil && key == name {
			end = int(decoder.InputOffset())
			start = end - len(value)
		}
	}
	return start, end
}
