package relaybench

import (
	"cmp"
	"hash/maphash"
	"slices"

	"github.com/nbd-wtf/go-nostr"
)

// model knows the right answer to each of the benchmark's filters, all of which
// select by one of ids, authors or a tag, and perhaps by kind.
type model map[term][]*nostr.Event

type term struct{ field, value string }

func newModel(posts []post) model {
	m := model{}
	for _, p := range posts {
		terms := []term{{"ids", p.ID}, {"authors", p.PubKey}}
		for _, tag := range p.Tags {
			terms = append(terms, term{tag[0], tag[1]})
		}
		for _, t := range terms {
			m[t] = append(m[t], p.Event)
		}
	}
	return m
}

// answer returns the matching events, newest first.
func (m model) answer(f nostr.Filter) []*nostr.Event {
	var events []*nostr.Event
	for field, values := range map[string][]string{"ids": f.IDs, "authors": f.Authors, "e": f.Tags["e"], "p": f.Tags["p"]} {
		for _, value := range values {
			events = append(events, m[term{field, value}]...)
		}
	}
	events = slices.DeleteFunc(events, func(e *nostr.Event) bool { return f.Kinds != nil && !slices.Contains(f.Kinds, e.Kind) })
	slices.SortFunc(events, func(a, b *nostr.Event) int { return cmp.Compare(b.CreatedAt, a.CreatedAt) })
	if f.Limit > 0 {
		return slices.Clone(events[:min(f.Limit, len(events))])
	}
	return events
}

// A checksum summarizes a set of (subscription, event id) pairs, whatever their order. It
// lets every timed answer be checked with almost no CPU.
type checksum struct {
	rows int
	sum  uint64
}

var checksumSeed = maphash.MakeSeed()

func (t *checksum) add(subscription, id []byte) {
	t.rows++
	t.sum += (maphash.Bytes(checksumSeed, subscription) | 1) * maphash.Bytes(checksumSeed, id)
}

func (t *checksum) addAll(subscription string, events []*nostr.Event) {
	for _, e := range events {
		t.add([]byte(subscription), []byte(e.ID))
	}
}
