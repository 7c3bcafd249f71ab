package events

import (
	"cmp"
	"errors"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/internal/nostr/words"
)

// NoLimit is the Limit of a filter that names none.
const NoLimit = math.MaxInt

// ErrUnsupported marks a filter field that this relay does not know, though others
// may.
var ErrUnsupported = errors.New("this relay cannot filter by that field")

// Filter selects events (NIP-01). Its lists are sorted. A nil list matches every
// event, and an empty one matches none.
type Filter struct {
	IDs, Authors []string
	Kinds        []int
	Tags         []TagFilter
	Since, Until int64
	Limit        int
	Search       words.Query
}

// TagFilter asks for a tag with one of the values, which are escaped as in JSON.
type TagFilter struct {
	Letter byte
	Values []string
}

// Everything is the filter {}.
func Everything() Filter { return Filter{Until: signed.MaxTimestamp, Limit: NoLimit} }

// ParseFilter reads one filter from JSON.
func ParseFilter(text string) (Filter, error) {
	s := signed.NewScanner(text)
	f := ScanFilter(s)
	if s.End(); s.Err() != nil {
		return Filter{}, fmt.Errorf("malformed filter: %w", s.Err())
	}
	return f, nil
}

// FilterOf converts go-nostr's form of a filter.
func FilterOf(from nostr.Filter) (Filter, error) {
	f := Everything()
	f.IDs, f.Authors = sorted(slices.Clone(from.IDs)), sorted(slices.Clone(from.Authors))
	f.Kinds, f.Search = sorted(slices.Clone(from.Kinds)), words.ParseQuery(from.Search)
	for name, values := range from.Tags {
		if len(name) != 1 || !isLetter(name[0]) {
			return Filter{}, fmt.Errorf("tag %q: %w", name, ErrUnsupported)
		}
		if values != nil {
			f.Tags = append(f.Tags, tagFilter(name[0], slices.Clone(values)))
		}
	}
	if from.Since != nil {
		f.Since = clampTime(int64(*from.Since))
	}
	if from.Until != nil {
		f.Until = clampTime(int64(*from.Until))
	}
	if from.Limit > 0 || from.LimitZero {
		f.Limit = max(from.Limit, 0)
	}
	return f, nil
}

// ScanFilter reads a filter. A field that it does not support is an error, because
// ignoring the field would widen the query.
func ScanFilter(s *signed.Scanner) Filter {
	f := Everything()
	seen := make([]string, 0, 8)
	for ok := s.Object(); ok; ok = s.NextField() {
		name := s.Name()
		if s.Err() != nil {
			break
		}
		if slices.Contains(seen, name) {
			s.Fail("given twice")
		}
		seen = append(seen, name)
		f.scanField(s, name)
		s.Within(name)
	}
	return f
}

func (f *Filter) scanField(s *signed.Scanner, name string) {
	switch name {
	case "ids":
		f.IDs = sorted(scanList(s, func() string { return s.Hex(64) }))
	case "authors":
		f.Authors = sorted(scanList(s, func() string { return s.Hex(64) }))
	case "kinds":
		f.Kinds = sorted(scanList(s, func() int { return int(s.UpTo(signed.MaxKind)) }))
	case "since":
		f.Since = clampTime(s.Int())
	case "until":
		f.Until = clampTime(s.Int())
	case "limit":
		f.Limit = int(min(s.UpTo(math.MaxInt64), NoLimit-1))
	case "search":
		f.Search = words.ParseQuery(s.Text())
	default:
		if len(name) != 2 || name[0] != '#' || !isLetter(name[1]) {
			s.Fail("%w", ErrUnsupported)
			return
		}
		f.Tags = append(f.Tags, tagFilter(name[1], scanList(s, s.Text)))
	}
}

func scanList[T any](s *signed.Scanner, item func() T) []T {
	list := []T{}
	for ok := s.Array(); ok; ok = s.NextElement() {
		list = append(list, item())
	}
	return list
}

func sorted[T cmp.Ordered](list []T) []T {
	slices.Sort(list)
	if distinct := slices.Compact(list); len(distinct) < len(list) {
		return slices.Clone(distinct) // Copy, so that a subscription does not keep the larger array alive.
	}
	return list
}

// clampTime limits since or until to a range that cannot overflow, without changing
// which events it matches.
func clampTime(t int64) int64 { return min(max(t, -1), signed.MaxTimestamp+1) }

func tagFilter(letter byte, values []string) TagFilter {
	var short [128]byte
	for i, value := range values {
		if quoted := signed.AppendString(short[:0], value); len(quoted) != len(value)+2 {
			values[i] = string(quoted[1 : len(quoted)-1])
		}
	}
	return TagFilter{letter, sorted(values)}
}

// Values counts the ids, authors, kinds and tag values.
func (f *Filter) Values() int {
	n := len(f.IDs) + len(f.Authors) + len(f.Kinds)
	for _, tag := range f.Tags {
		n += len(tag.Values)
	}
	return n
}

// Impossible reports whether no event can match.
func (f *Filter) Impossible() bool {
	return empty(f.IDs) || empty(f.Authors) || empty(f.Kinds) || empty(f.Search) ||
		max(f.Since, 0) > min(f.Until, signed.MaxTimestamp) ||
		slices.ContainsFunc(f.Tags, func(tag TagFilter) bool { return empty(tag.Values) })
}

func empty[T any](list []T) bool { return list != nil && len(list) == 0 }

// Matches reports whether the record passes every field but Limit and Search.
func (f *Filter) Matches(r Record) bool {
	if r.CreatedAt < f.Since || r.CreatedAt > f.Until ||
		!allows(f.Kinds, r.Kind) || !allows(f.IDs, r.ID) || !allows(f.Authors, r.PubKey) {
		return false
	}
	for _, tag := range f.Tags {
		if !tag.matches(r) {
			return false
		}
	}
	return true
}

func (t TagFilter) matches(r Record) bool {
	for letter, value := range r.Tags() {
		if letter == t.Letter && allows(t.Values, value) {
			return true
		}
	}
	return false
}

func allows[T cmp.Ordered](list []T, value T) bool {
	_, found := slices.BinarySearch(list, value)
	return found || list == nil
}

// Keys returns the index keys of the tag's values.
func (t TagFilter) Keys() []Key {
	keys := make([]Key, len(t.Values))
	for i, value := range t.Values {
		keys[i] = TagKey(t.Letter, value)
	}
	return keys
}

// HexKeys returns the index keys of ids or pubkeys.
func HexKeys(list []string) []Key {
	keys := make([]Key, len(list))
	for i, hex := range list {
		keys[i] = HexKey(hex)
	}
	return keys
}

// NarrowestTag returns the tag that probably selects the fewest events, or nil.
func (f *Filter) NarrowestTag() *TagFilter {
	breadth := func(t *TagFilter) int {
		// These tags refer to one event. Others hold kinds, topics and the like, which match
		// more.
		if strings.IndexByte("eEaAq", t.Letter) >= 0 {
			return len(t.Values)
		}
		return 4 * len(t.Values)
	}
	var best *TagFilter
	for i := range f.Tags {
		if tag := &f.Tags[i]; best == nil || breadth(tag) < breadth(best) {
			best = tag
		}
	}
	return best
}
