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
	// Reader returns the keys that the client has authenticated with so far.
	Reader() events.Reader
}

// ID is the last 128 bits of an event's id, in hex. It is a copy, so it does not keep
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
	prefix  string // the start of each EVENT message
	filters []events.Filter
	serial  uint64
	slots   []slot

	sent map[ID]struct{} // stored events that were sent, kept while one may also arrive live

	mu        sync.Mutex
	live      bool
	held      []events.Record
	bytesLeft int  // bytes that may still be held
	skip      []ID // events that were sent as stored and are still to be broadcast
}

// Subscribe starts to buffer live events, up to maxHeld bytes of them. The caller then
// sends the stored events and calls GoLive, so no event is missed in between.
func (h *Hub) Subscribe(client Client, id string, filters []events.Filter, maxHeld int) *Subscription {
	prefix := append(signed.AppendString(append(make([]byte, 0, 96), `["EVENT",`...), id), ',')
	s := &Subscription{hub: h, client: client, prefix: string(prefix), filters: filters, slots: slotsOf(filters), bytesLeft: maxHeld}
	h.add(s)
	return s
}

// SendStored sends an event that a query found, unless it was already sent for another
// filter.
func (s *Subscription) SendStored(r events.Record) error {
	if s.sent == nil {
		s.sent = map[ID]struct{}{}
	}
	before := len(s.sent)
	if s.sent[idOf(r.ID)] = struct{}{}; len(s.sent) == before {
		return nil
	}
	return s.client.Stream(s.prefix, r.JSON, "]")
}

// GoLive sends the buffered events. Later events are sent as they arrive.
func (s *Subscription) GoLive() {
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, r := range s.held {
		if _, sent := s.sent[idOf(r.ID)]; !sent {
			s.client.Send(s.prefix, r.JSON, "]")
		}
	}
	s.live, s.held = true, nil
	if s.hub.delayed && s.sent != nil {
		s.hub.addRemembering(s)
		return
	}
	s.skip, s.sent = s.hub.stillInFlight(s.sent), nil
}

// Close ends the subscription. Once it returns, nothing more is sent.
func (s *Subscription) Close() {
	if s.hub.remove(s); s.hub.delayed {
		s.hub.removeRemembering(s)
	}
}

func (s *Subscription) matches(r events.Record, document func() words.Document) bool {
	for i := range s.filters {
		if f := &s.filters[i]; f.Matches(r) && (f.Search == nil || f.Search.Matches(document())) {
			return !events.Private(r.Kind) || s.client.Reader().CanRead(r)
		}
	}
	return false
}

func (s *Subscription) deliver(r events.Record) {
	s.mu.Lock()
	defer s.mu.Unlock()
	switch {
	case !s.live && len(r.JSON) > s.bytesLeft:
		s.client.Overflow()
	case !s.live:
		s.held, s.bytesLeft = append(s.held, r), s.bytesLeft-len(r.JSON)
	case s.skip == nil && s.sent == nil || !s.wasSent(idOf(r.ID)):
		s.client.Send(s.prefix, r.JSON, "]")
	}
}

func (s *Subscription) wasSent(id ID) bool {
	_, sent := s.sent[id]
	return sent || slices.Contains(s.skip, id)
}
