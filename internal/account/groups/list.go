package groups

import (
	"bytes"
	"encoding/hex"
	"errors"
	"fmt"
	"math"
	"net/url"
	"slices"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// Path is where the groups' documents are.
const Path = "/.groups/"

// Fragment names the group within its document.
const Fragment = "#group"

const didPrefix = "did:nostr:"

var errNoList = errors.New("the path must be " + Path + "<public key>/follows or " + Path + "<public key>/sets/<d tag>")

// addressAt returns the address of the list that an escaped path stands for.
func addressAt(path string) (string, error) {
	author, rest, _ := strings.Cut(strings.TrimPrefix(path, Path), "/")
	key, err := didresolver.ParseKey(author)
	if err != nil {
		return "", err
	}
	if rest == "follows" {
		return fmt.Sprintf("%d:%s:", nostr.KindFollowList, key), nil
	}
	escaped, isSet := strings.CutPrefix(rest, "sets/")
	d, err := url.PathUnescape(escaped)
	if !isSet || err != nil || strings.ContainsAny(escaped, "?#") {
		return "", errNoList
	}
	return fmt.Sprintf("%d:%s:%s", nostr.KindCategorizedPeopleList, key, d), nil
}

// A list is the public entries of one version of an event. It never changes.
type list struct {
	keys    []didresolver.Key // sorted
	expires int64
}

var noList = &list{}

// listOf reads an event's public entries, and skips those that are not keys. Private
// entries are encrypted in the content, so the server cannot read them.
func listOf(event *nostr.Event) *list {
	if event == nil {
		return noList
	}
	l := &list{expires: math.MaxInt64}
	if at, expires := events.Expiry(event); expires {
		l.expires = at
	}
	for tag := range event.Tags.FindAll("p") {
		if key, ok := keyOf(strings.TrimSpace(tag[1])); ok {
			l.keys = append(l.keys, key)
		}
	}
	slices.SortFunc(l.keys, compareKeys)
	l.keys = slices.Compact(l.keys)
	return l
}

// keyOf skips the costly check that the key is on the curve. That is safe, because nobody
// can sign with a key that is not.
func keyOf(digits string) (key didresolver.Key, ok bool) {
	if len(digits) != hex.EncodedLen(len(key)) {
		return key, false
	}
	_, err := hex.Decode(key[:], []byte(digits))
	return key, err == nil
}

func compareKeys(a, b didresolver.Key) int { return bytes.Compare(a[:], b[:]) }

func (l *list) has(key didresolver.Key) bool {
	_, found := slices.BinarySearchFunc(l.keys, key, compareKeys)
	return found
}

func (l *list) hasDID(id string) bool {
	digits, isDID := strings.CutPrefix(id, didPrefix)
	if !isDID {
		return false
	}
	key, ok := keyOf(digits)
	return ok && l.has(key)
}
