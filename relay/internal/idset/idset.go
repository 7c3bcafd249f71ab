// Package idset holds the events of a negentropy session in 40 bytes each, less
// than half of what go-nostr's vector takes.
package idset

import (
	"bytes"
	"cmp"
	"encoding/hex"
	"iter"
	"slices"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip77/negentropy"
	"github.com/nbd-wtf/go-nostr/nip77/negentropy/storage"
)

type item struct {
	createdAt int64
	id        [32]byte
}

// newItem pads the id with zeros, because the id in a bound is only a prefix.
func newItem(createdAt int64, id string) item {
	it := item{createdAt: createdAt}
	_, _ = hex.Decode(it.id[:], []byte(id)) // Stored ids and checked messages hold hex.
	return it
}

func compare(a, b item) int {
	return cmp.Or(cmp.Compare(a.createdAt, b.createdAt), bytes.Compare(a.id[:], b.id[:]))
}

// Set is a negentropy.Storage once it is sealed.
type Set struct{ items []item }

// Add puts an event in the set.
func (s *Set) Add(createdAt int64, id string) { s.items = append(s.items, newItem(createdAt, id)) }

// Seal sorts the set. Call it after the last Add.
func (s *Set) Seal() { slices.SortFunc(s.items, compare) }

// Size counts the events.
func (s *Set) Size() int { return len(s.items) }

// GetBound returns the bound just below an event.
func (s *Set) GetBound(i int) negentropy.Bound {
	if i >= len(s.items) {
		return negentropy.InfiniteBound
	}
	it := &s.items[i]
	return negentropy.Bound{Item: negentropy.Item{Timestamp: nostr.Timestamp(it.createdAt), ID: hex.EncodeToString(it.id[:])}}
}

// Range yields the events from begin up to end.
func (s *Set) Range(begin, end int) iter.Seq2[int, negentropy.Item] {
	return func(yield func(int, negentropy.Item) bool) {
		for i := begin; i < end; i++ {
			if !yield(i, s.GetBound(i).Item) {
				return
			}
		}
	}
}

// FindLowerBound returns the first event in the range that is not below bound.
func (s *Set) FindLowerBound(begin, end int, bound negentropy.Bound) int {
	i, _ := slices.BinarySearchFunc(s.items[begin:end], newItem(int64(bound.Timestamp), bound.ID), compare)
	return begin + i
}

// Fingerprint returns the negentropy fingerprint of the range.
func (s *Set) Fingerprint(begin, end int) string {
	var sum storage.Accumulator
	for i := begin; i < end; i++ {
		sum.AddBytes(s.items[i].id[:])
	}
	return sum.GetFingerprint(end - begin)
}
