// Package signed reads, checks and writes Nostr events (NIP-01). Events from
// outside come in through it, because go-nostr's decoder and signature check
// accept, or panic on, malformed ones.
package signed

import (
	"fmt"
	"slices"

	"github.com/nbd-wtf/go-nostr"
)

const (
	// MaxKind is the highest kind.
	MaxKind = 65535
	// MaxTimestamp is the latest created_at, about four million years from now.
	MaxTimestamp = 1<<47 - 1
)

// fields lists an event's fields. All but the first are required.
var fields = []string{"id", "pubkey", "created_at", "kind", "tags", "content", "sig"}

// ParseEvent reads one event, without verifying it. The id may be absent and
// is then left empty. Unknown fields are ignored; repeated ones are refused.
func ParseEvent(data []byte) (*nostr.Event, error) {
	s := NewScanner(string(data))
	e := s.Event()
	if s.End(); s.Err() != nil {
		return nil, fmt.Errorf("malformed event: %w", s.Err())
	}
	return e, nil
}

// Event reads an event, by the rules of ParseEvent.
func (s *Scanner) Event() *nostr.Event {
	e := new(nostr.Event)
	var seen uint
	for ok := s.Object(); ok; ok = s.NextField() {
		name := s.Name()
		if s.err != nil {
			break
		}
		if i := slices.Index(fields, name); i >= 0 {
			if seen&(1<<i) != 0 {
				s.Fail("given twice")
			}
			seen |= 1 << i
		}
		s.eventField(e, name)
		s.Within(name)
	}
	for i := 1; i < len(fields); i++ {
		if seen&(1<<i) == 0 {
			s.Fail("%q is missing", fields[i])
		}
	}
	return e
}

func (s *Scanner) eventField(e *nostr.Event, name string) {
	switch name {
	case "id":
		e.ID = s.Hex(64)
	case "pubkey":
		e.PubKey = s.Hex(64)
	case "created_at":
		e.CreatedAt = nostr.Timestamp(s.UpTo(MaxTimestamp))
	case "kind":
		e.Kind = int(s.UpTo(MaxKind))
	case "tags":
		e.Tags = s.tags()
	case "content":
		e.Content = s.Text()
	case "sig":
		e.Sig = s.Hex(128)
	default:
		s.Skip()
	}
}

// UpTo reads a whole number from 0 to highest.
func (s *Scanner) UpTo(highest int64) int64 {
	n := s.Int()
	if n < 0 || n > highest {
		s.Fail("%d is not between 0 and %d", n, highest)
	}
	return n
}

// tags reads all tags into one shared backing slice, to save an allocation for each.
func (s *Scanner) tags() nostr.Tags {
	if !s.Array() {
		return nostr.Tags{}
	}
	tags, items := make(nostr.Tags, 0, 4), make([]string, 0, 8)
	for ok := true; ok; ok = s.NextElement() {
		start := len(items)
		for ok := s.Array(); ok; ok = s.NextElement() {
			items = append(items, s.Text())
		}
		tags = append(tags, items[start:len(items):len(items)])
	}
	return tags
}
