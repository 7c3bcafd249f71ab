package events

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/words"
)

const (
	// KindVanish is a request to vanish (NIP-62).
	KindVanish = 62
	// KindEphemeralGiftWrap is a gift wrap that relays pass on and do not store (NIP-59).
	KindEphemeralGiftWrap = 21059
)

// Private reports whether only the author and the recipients may read events of a
// kind.
func Private(kind int) bool {
	return kind == nostr.KindEncryptedDirectMessage || kind == nostr.KindGiftWrap || kind == KindEphemeralGiftWrap
}

// Reader identifies who is reading. The zero Reader is anonymous.
type Reader struct {
	// Keys are the public keys that the reader has authenticated with, in hex.
	Keys []string
	// Operator may read everything.
	Operator bool
}

// CanRead reports whether the record is public, or is written by or addressed to one
// of the reader's keys.
func (r Reader) CanRead(record Record) bool {
	if !Private(record.Kind) || r.Operator || slices.Contains(r.Keys, record.PubKey) {
		return true
	}
	for letter, value := range record.Tags() {
		if letter == 'p' && slices.Contains(r.Keys, value) {
			return true
		}
	}
	return false
}

// Address returns the kind:pubkey:d that all versions of an event share, as in an "a"
// tag. It is "" for the kinds that are never replaced.
func Address(e *nostr.Event) string {
	var d string
	if nostr.IsAddressableKind(e.Kind) {
		// The first d tag counts, even when it has no value.
		i := slices.IndexFunc(e.Tags, func(tag nostr.Tag) bool { return len(tag) > 0 && tag[0] == "d" })
		if i >= 0 && len(e.Tags[i]) > 1 {
			d = e.Tags[i][1]
		}
	} else if !nostr.IsReplaceableKind(e.Kind) {
		return ""
	}
	return strconv.Itoa(e.Kind) + ":" + e.PubKey + ":" + d
}

// Expiry returns the time from which an event must not be served (NIP-40).
func Expiry(e *nostr.Event) (at int64, expires bool) {
	tag := e.Tags.Find("expiration")
	if tag == nil {
		return 0, false
	}
	at, err := strconv.ParseInt(tag[1], 10, 64)
	return at, err == nil
}

// IsVanishRequest reports whether e is a request to vanish (NIP-62) from all relays,
// or from a relay URL for which isOwnURL returns true.
func IsVanishRequest(e *nostr.Event, isOwnURL func(url string) bool) bool {
	return e.Kind == KindVanish && slices.ContainsFunc(e.Tags, func(tag nostr.Tag) bool {
		return len(tag) >= 2 && tag[0] == "relay" && (tag[1] == "ALL_RELAYS" || isOwnURL(tag[1]))
	})
}

// SearchedKinds are profiles, notes, comments and articles.
var SearchedKinds = []int{nostr.KindProfileMetadata, nostr.KindTextNote, nostr.KindComment, nostr.KindArticle}

// Words returns the searchable text of the record. Removing an event from the search
// index needs the same words again, so a change here needs a migration.
func (r Record) Words() words.Document {
	if !slices.Contains(SearchedKinds, r.Kind) {
		return words.Document{}
	}
	e, err := r.Event()
	if err != nil {
		return words.Document{}
	}
	if e.Kind == nostr.KindProfileMetadata {
		return profileWords(e.Content)
	}
	d := words.Document{Body: words.Tokenize(e.Content)}
	for _, name := range []string{"title", "subject", "summary"} {
		if tag := e.Tags.Find(name); tag != nil {
			d.Title = d.Title.Append(words.Tokenize(tag[1]))
		}
	}
	return d
}

func profileWords(content string) words.Document {
	const longestName = 200
	var profile struct {
		Name, About, NIP05 string
		DisplayName        string `json:"display_name"`
	}
	_ = json.Unmarshal([]byte(content), &profile) // A field of the wrong type leaves the others usable.
	name := strings.Join([]string{profile.Name, profile.DisplayName, profile.NIP05}, " ")
	// Prefixes of the name are indexed too, because clients search while it is being
	// typed.
	prefixes := words.Tokenize(name[:min(len(name), longestName)]).Prefixes()
	return words.Document{Title: words.Tokenize(name), Body: words.Tokenize(profile.About).Append(prefixes)}
}
