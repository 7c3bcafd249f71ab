package events

import (
	"encoding/json"
	"slices"
	"strconv"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/words"
)

// KindVanish is a request to vanish (NIP-62).
const KindVanish = 62

// Private reports whether events of a kind are for their parties alone.
func Private(kind int) bool {
	return kind == nostr.KindEncryptedDirectMessage || kind == nostr.KindGiftWrap
}

// Reader is who asks. The zero Reader is a stranger.
type Reader struct {
	// Keys are those that the reader has proven, in hex.
	Keys []string
	// Operator may read everything.
	Operator bool
}

// Sees reports whether the record is public, or by or to one of the reader's keys.
func (r Reader) Sees(record Record) bool {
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

// Address names what all versions of an event share, as an "a" tag does. It is
// "" for the kinds that are never replaced.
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

// Vanishes reports whether e is a request to vanish from every relay, or from
// one whose URL here accepts.
func Vanishes(e *nostr.Event, here func(url string) bool) bool {
	return e.Kind == KindVanish && slices.ContainsFunc(e.Tags, func(tag nostr.Tag) bool {
		return len(tag) >= 2 && tag[0] == "relay" && (tag[1] == "ALL_RELAYS" || here(tag[1]))
	})
}

// SearchedKinds are profiles, notes, comments and articles.
var SearchedKinds = []int{nostr.KindProfileMetadata, nostr.KindTextNote, nostr.KindComment, nostr.KindArticle}

// Words returns what a search can find in the record. The search index is told
// the same again when the event goes, so a change here needs a migration.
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
	d := words.Document{Body: words.Cut(e.Content)}
	for _, name := range []string{"title", "subject", "summary"} {
		if tag := e.Tags.Find(name); tag != nil {
			d.Title = d.Title.Then(words.Cut(tag[1]))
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
	// People are looked up while their name is still being typed.
	beginnings := words.Cut(name[:min(len(name), longestName)]).Beginnings()
	return words.Document{Title: words.Cut(name), Body: words.Cut(profile.About).Then(beginnings)}
}
