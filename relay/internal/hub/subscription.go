package hub

import (
	"slices"
	"sync"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/internal/nostr/words"
)

// Client is the connection that a subscription belongs to.
type Client interface {
	// Send queues a message, and must not wait.
	Send(parts ...string)
	// Stream queues a message, and may wait for the client.
	Stream(parts ...string) error
	// Overflow drops a client that is too far behind.
	Overflow()
	// Reader tells which keys the client has proven so far.
	Reader() events.Reader
}

// ID is the last 128 bits of an event's id, in hex. As a copy, it does not keep
// the event in memory.
type ID [32]byte

func idOf(id string) (short ID) {
	copy(short[:], id[len(id)-len(short):])
	return short
}

// Subscription is one REQ. It holds live events back until GoLive.
type Subscription struct {
	hub     *Hub
	client  Client
	opening string // of each EVENT message
	filters []events.Filter
	serial  uint64
	slots   []slot

	sent map[ID]struct{} // stored events, until it is live and settled

	mu   sync.Mutex
	live bool
	held []events.Record
	room int  // bytes that may still be held
	skip []ID // sent as stored before their broadcast
}

// Subscribe starts to gather live events, at most mostHeld bytes of them. The
// caller then sends the stored ones, and none can fall between the two.
func (h *Hub) Subscribe(client Client, id string, filters []events.Filter, mostHeld int) *Subscription {
	opening := append(signed.AppendString(append(make([]byte, 0, 96), `["EVENT",`...), id), ',')
	s := &Subscription{hub: h, client: client, opening: string(opening), filters: filters, slots: slotsOf(filters), room: mostHeld}
	h.add(s)
	return s
}

// SendStored sends an event that a query found, unless an earlier one did.
func (s *Subscription) SendStored(r events.Record) error {
	if s.sent == nil {
		s.sent = map[ID]struct{}{}
	}
	before := len(s.sent)
	if s.sent[idOf(r.ID)] = struct{}{}; len(s.sent) == before {
		return nil
	}
	return s.client.Stream(s.opening, r.JSON, "]")
}

// GoLive sends the events that were held back, and from then on each as it comes.
func (s *Subscription) GoLive() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.held {
		if _, sent := s.sent[idOf(r.ID)]; !sent {
			s.client.Send(s.opening, r.JSON, "]")
		}
	}
	s.live, s.held = true, nil
	if s.hub.delayed && s.sent != nil {
		s.hub.unsettle(s)
		return
	}
	s.skip, s.sent = s.hub.stillArriving(s.sent), nil
}

// Close ends the subscription. Once it returns, nothing more is sent.
func (s *Subscription) Close() {
	if s.hub.remove(s); s.hub.delayed {
		s.hub.settled(s)
	}
}

func (s *Subscription) matches(r events.Record, document func() words.Document) bool {
	for i := range s.filters {
		if f := &s.filters[i]; f.Matches(r) && (f.Search == nil || f.Search.Matches(document())) {
			return !events.Private(r.Kind) || s.client.Reader().Sees(r)
		}
	}
	return false
}

func (s *Subscription) deliver(r events.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !s.live && len(r.JSON) > s.room:
		s.client.Overflow()
	case !s.live:
		s.held, s.room = append(s.held, r), s.room-len(r.JSON)
	case s.skip == nil && s.sent == nil || !s.wasSent(idOf(r.ID)):
		s.client.Send(s.opening, r.JSON, "]")
	}
}

func (s *Subscription) wasSent(id ID) bool {
	_, sent := s.sent[id]
	return sent || slices.Contains(s.skip, id)
}
