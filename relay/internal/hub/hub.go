// Package hub keeps an index of the open subscriptions, and finds those that an event
// matches. Each gets the event exactly once, either as a stored event or live.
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

// anyEvent is the index key of filters that list no ids, authors, tags or kinds. It
// and the keys of kinds may collide with a hash, which only costs a needless
// comparison.
const anyEvent events.Key = -1

func kindKey(kind int) events.Key { return events.Key(kind) }

// Options configure a Hub.
type Options struct {
	// Delayed means that events come through Deliver, at any time after their commit.
	// ForgetSent must then be called periodically.
	Delayed bool
}

// Hub holds the subscriptions of a relay.
type Hub struct {
	delayed bool

	mu     sync.RWMutex
	index  map[events.Key][]entry
	serial uint64

	// inFlight counts, by id, the events that are being saved and have not been broadcast
	// yet. inFlightTotal is their sum, which can be read without the lock.
	inFlightMu    sync.Mutex
	inFlight      map[ID]int
	inFlightTotal atomic.Int64

	rememberingMu sync.Mutex
	remembering   map[*Subscription]struct{} // live subscriptions that still remember which stored events they sent
}

// entry is one item in the index. slot is its position in the subscription's slots.
type entry struct {
	sub  *Subscription
	slot int
}

// slot is the position of an entry in the index, so that removing it needs no search.
type slot struct {
	key events.Key
	at  int
}

// New returns an empty Hub.
func New(o Options) *Hub {
	return &Hub{delayed: o.Delayed, index: map[events.Key][]entry{}, inFlight: map[ID]int{}, remembering: map[*Subscription]struct{}{}}
}

// slotsOf chooses the index keys of each filter, from its most selective field.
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
	for _, bucket := range h.index {
		entries += len(bucket)
	}
	return entries
}

// Publish calls save and, if it succeeds, sends the event to its subscribers.
func (h *Hub) Publish(e *nostr.Event, save func() error) error {
	// Between its commit and its broadcast a query can find the event too, so it is
	// tracked to avoid sending it twice.
	id := idOf(e.ID)
	h.countInFlight(id, 1)
	defer h.countInFlight(id, -1)
	if err := save(); err != nil {
		return err
	}
	h.Broadcast(e)
	return nil
}

func (h *Hub) countInFlight(id ID, change int) {
	h.inFlightMu.Lock()
	defer h.inFlightMu.Unlock()
	h.inFlightTotal.Add(int64(change))
	if h.inFlight[id] += change; h.inFlight[id] == 0 {
		delete(h.inFlight, id)
	}
}

// stillInFlight returns those of ids that may still be broadcast.
func (h *Hub) stillInFlight(ids map[ID]struct{}) (found []ID) {
	if h.inFlightTotal.Load() == 0 {
		return nil
	}
	h.inFlightMu.Lock()
	defer h.inFlightMu.Unlock()
	for id := range ids {
		if h.inFlight[id] > 0 {
			found = append(found, id)
		}
	}
	return found
}

// Broadcast sends an event to its subscribers, without waiting for any of them.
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
