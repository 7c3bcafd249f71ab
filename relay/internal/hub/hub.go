// Package hub finds the open subscriptions that an event matches, by index, and
// gives it to each exactly once: either as a stored event or live.
package hub

import (
	"cmp"
	"slices"
	"sync"
	"sync/atomic"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/words"
)

// Keys of kinds and of filters without any list. One that equals a hash only
// costs a needless comparison.
const anyEvent events.Key = -1

func kindKey(kind int) events.Key { return events.Key(kind) }

// Options configure a Hub.
type Options struct {
	// Delayed means that events come through Deliver, at any time after their
	// commit. Settle must then be called periodically.
	Delayed bool
}

// Hub holds the subscriptions of a relay.
type Hub struct {
	delayed bool

	mu     sync.RWMutex
	index  map[events.Key][]entry
	serial uint64

	arrivingMu sync.Mutex
	arriving   map[ID]int
	arrivals   atomic.Int64

	unsettledMu sync.Mutex
	unsettled   map[*Subscription]struct{} // live, and remembering their stored events
}

// entry says that a subscription's slot is filed under a key.
type entry struct {
	sub  *Subscription
	slot int
}

// slot says where in the index an entry is.
type slot struct {
	key events.Key
	at  int
}

// New returns an empty Hub.
func New(o Options) *Hub {
	return &Hub{delayed: o.Delayed, index: map[events.Key][]entry{}, arriving: map[ID]int{}, unsettled: map[*Subscription]struct{}{}}
}

// slotsOf files each filter under its narrowest list.
func slotsOf(filters []events.Filter) []slot {
	var keys []events.Key
	for i := range filters {
		switch f := &filters[i]; {
		case f.Impossible():
		case f.IDs != nil:
			keys = append(keys, events.HexKeys(f.IDs)...)
		case f.Authors != nil:
			keys = append(keys, events.HexKeys(f.Authors)...)
		case f.Tags != nil:
			keys = append(keys, f.NarrowestTag().Keys()...)
		case f.Kinds != nil:
			for _, kind := range f.Kinds {
				keys = append(keys, kindKey(kind))
			}
		default:
			keys = append(keys, anyEvent)
		}
	}
	slots := make([]slot, len(keys))
	for i, key := range keys {
		slots[i].key = key
	}
	return slots
}

func (h *Hub) add(s *Subscription) {
	h.mu.Lock()
	defer h.mu.Unlock()
	h.serial++
	s.serial = h.serial
	for i := range s.slots {
		entries := h.index[s.slots[i].key]
		s.slots[i].at = len(entries)
		h.index[s.slots[i].key] = append(entries, entry{s, i})
	}
}

func (h *Hub) remove(s *Subscription) {
	h.mu.Lock()
	defer h.mu.Unlock()
	for i := range s.slots {
		gone := s.slots[i]
		entries := h.index[gone.key]
		last := len(entries) - 1
		if last == 0 {
			delete(h.index, gone.key)
			continue
		}
		moved := entries[last]
		entries[gone.at], moved.sub.slots[moved.slot].at = moved, gone.at
		entries[last] = entry{}
		h.index[gone.key] = entries[:last]
	}
	s.slots = nil
}

// Size counts the entries of the index.
func (h *Hub) Size() (entries int) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	for _, filed := range h.index {
		entries += len(filed)
	}
	return entries
}

// Publish calls save and, if it succeeds, sends the event to its subscribers.
func (h *Hub) Publish(e *nostr.Event, save func() error) error {
	// From its commit until its broadcast, a query can find the event as well.
	id := idOf(e.ID)
	h.countArriving(id, 1)
	defer h.countArriving(id, -1)
	if err := save(); err != nil {
		return err
	}
	h.Broadcast(e)
	return nil
}

func (h *Hub) countArriving(id ID, change int) {
	h.arrivingMu.Lock()
	defer h.arrivingMu.Unlock()
	h.arrivals.Add(int64(change))
	if h.arriving[id] += change; h.arriving[id] == 0 {
		delete(h.arriving, id)
	}
}

// stillArriving returns those of ids whose broadcast may be yet to come.
func (h *Hub) stillArriving(ids map[ID]struct{}) (found []ID) {
	if h.arrivals.Load() == 0 {
		return nil
	}
	h.arrivingMu.Lock()
	defer h.arrivingMu.Unlock()
	for id := range ids {
		if h.arriving[id] > 0 {
			found = append(found, id)
		}
	}
	return found
}

// Broadcast sends an event to its subscribers. It waits for none of them.
func (h *Hub) Broadcast(e *nostr.Event) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if len(h.index) > 0 {
		h.deliver(events.Encode(e))
	}
}

// Deliver is Broadcast for an event that is encoded already.
func (h *Hub) Deliver(record events.Record) {
	h.mu.RLock()
	defer h.mu.RUnlock()
	if len(h.index) > 0 {
		h.deliver(record)
	}
}

func (h *Hub) deliver(record events.Record) {
	var document *words.Document
	wordsOnce := func() words.Document {
		if document == nil {
			document = new(record.Words())
		}
		return *document
	}
	for _, s := range h.candidates(record, make([]*Subscription, 0, 128)) {
		if s.matches(record, wordsOnce) {
			s.deliver(record)
		}
	}
}

func (h *Hub) candidates(r events.Record, found []*Subscription) []*Subscription {
	keys := append(make([]events.Key, 0, 16), anyEvent, kindKey(r.Kind), events.HexKey(r.ID), events.HexKey(r.PubKey))
	for letter, value := range r.Tags() {
		keys = append(keys, events.TagKey(letter, value))
	}
	slices.Sort(keys)
	for _, key := range slices.Compact(keys) {
		for _, e := range h.index[key] {
			found = append(found, e.sub)
		}
	}
	slices.SortFunc(found, func(a, b *Subscription) int { return cmp.Compare(a.serial, b.serial) })
	return slices.Compact(found)
}
