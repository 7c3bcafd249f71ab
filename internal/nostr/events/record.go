// Package events holds the types that the relay and its store share: events in the
// form in which they are stored and sent, filters, and who may read what.
package events

import (
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"iter"
	"strconv"
	"strings"
	"unsafe"

	"github.com/fiatjaf/eventstore"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// The reasons for which a store rejects a valid event. Each text is a NIP-01 reason.
var (
	ErrDuplicate = eventstore.ErrDupEvent
	ErrStale     = fmt.Errorf("%w in a newer version", ErrDuplicate)
	ErrDeleted   = errors.New("blocked: this event was deleted on request")
	ErrBanned    = errors.New("blocked: this event or its author is banned here")
	ErrExpired   = errors.New("invalid: this event has expired")
	ErrEphemeral = errors.New("invalid: ephemeral events are not stored")
)

// IsRejection reports whether err is one of the reasons above, as opposed to a failure
// of the store.
func IsRejection(err error) bool {
	for _, reason := range []error{ErrDuplicate, ErrDeleted, ErrBanned, ErrExpired, ErrEphemeral} {
		if errors.Is(err, reason) {
			return true
		}
	}
	return false
}

// The offsets at which signed.JSON puts the fields of fixed width.
const (
	idAt        = len(`{"id":"`)
	pubKeyAt    = idAt + 64 + len(`","pubkey":"`)
	createdAtAt = pubKeyAt + 64 + len(`","created_at":`)
)

// Record is an event as signed.JSON writes it, which can be matched and sent
// without being parsed. ID and PubKey share the memory of JSON.
type Record struct {
	JSON       string
	ID, PubKey string
	CreatedAt  int64
	Kind       int
}

// Encode makes the record of an event whose id and pubkey are well-formed.
func Encode(e *nostr.Event) Record {
	encoded := signed.JSON(e)
	json := unsafe.String(unsafe.SliceData(encoded), len(encoded)) // Nothing else holds the bytes.
	return Record{json, json[idAt:][:64], json[pubKeyAt:][:64], int64(e.CreatedAt), e.Kind}
}

// Decode reads back the JSON of a record.
func Decode(json string) (Record, error) {
	if len(json) > createdAtAt {
		date, rest, _ := strings.Cut(json[createdAtAt:], `,"kind":`)
		number, _, _ := strings.Cut(rest, ",")
		createdAt, dateErr := strconv.ParseInt(date, 10, 64)
		if kind, err := strconv.Atoi(number); err == nil && dateErr == nil {
			return Record{json, json[idAt:][:64], json[pubKeyAt:][:64], createdAt, kind}, nil
		}
	}
	return Record{}, fmt.Errorf("a stored event is damaged: %.80q", json)
}

// Event parses the record.
func (r Record) Event() (*nostr.Event, error) {
	s := signed.NewScanner(r.JSON)
	e := s.Event()
	if s.Err() != nil {
		return nil, fmt.Errorf("stored event %s is damaged: %w", r.ID, s.Err())
	}
	return e, nil
}

// Tags yields the letter and the value of each single-letter tag, which are the tags
// that filters can name. Values keep their JSON escapes, as those of a Filter do.
func (r Record) Tags() iter.Seq2[byte, string] {
	return func(yield func(byte, string) bool) {
		_, rest, _ := strings.Cut(r.JSON[createdAtAt:], "[")
		for strings.HasPrefix(rest, "[") {
			var items [2]string
			n := 0
			for rest = rest[1:]; strings.HasPrefix(rest, `"`); n++ {
				var item string
				if item, rest = cutString(rest[1:]); n < len(items) {
					items[n] = item
				}
				rest = strings.TrimPrefix(rest, ",")
			}
			if n >= 2 && len(items[0]) == 1 && isLetter(items[0][0]) && !yield(items[0][0], items[1]) {
				return
			}
			rest = strings.TrimPrefix(strings.TrimPrefix(rest, "]"), ",")
		}
	}
}

// cutString splits text at its first quote that is not escaped.
func cutString(text string) (inside, after string) {
	for from := 0; ; {
		n := strings.IndexByte(text[from:], '"')
		if n < 0 {
			return text, ""
		}
		inside = text[:from+n]
		if backslashes := len(inside) - len(strings.TrimRight(inside, `\`)); backslashes%2 == 0 {
			return inside, text[len(inside)+1:]
		}
		from += n + 1
	}
}

func isLetter(c byte) bool { return c|0x20 >= 'a' && c|0x20 <= 'z' }

// Key is a hash under which events are indexed. Keys are stored, so the
// functions that make them must never change.
type Key int64

// HexKey returns the key of an id or a pubkey. Nobody can choose those freely, so a
// cheap mixing function is enough.
func HexKey(hex string) Key {
	var h uint64
	for ; len(hex) >= 8; hex = hex[8:] {
		h = (h ^ binary.LittleEndian.Uint64([]byte(hex[:8]))) * 0x9e3779b97f4a7c15
		h ^= h >> 29
	}
	return Key(h)
}

// TagKey returns the key of a tag. Anyone can choose a tag's value, so it uses a
// cryptographic hash.
func TagKey(letter byte, value string) Key {
	var short [128]byte
	sum := sha256.Sum256(append(append(short[:0], letter), value...))
	return Key(binary.BigEndian.Uint64(sum[:]))
}
