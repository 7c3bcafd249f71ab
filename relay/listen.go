package relay

import (
	"slices"
	"sync"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
)

// Listen delivers the remote-signing messages (NIP-46) that tag key, dropping
// those that find the channel full. Until stop is called, such messages are
// taken from anyone, whatever the policy on members, kinds and proof of work.
// The events are shared, and must not be changed.
func (r *Relay) Listen(key didresolver.Key) (messages <-chan *nostr.Event, stop func()) {
	const buffered = 16
	l, inbox, name := &r.listeners, make(chan *nostr.Event, buffered), key.Hex()
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.byKey == nil {
		l.byKey = map[string][]chan *nostr.Event{}
	}
	l.byKey[name] = append(l.byKey[name], inbox)
	return inbox, func() {
		l.mu.Lock()
		defer l.mu.Unlock()
		if l.byKey[name] = slices.DeleteFunc(l.byKey[name], func(c chan *nostr.Event) bool { return c == inbox }); len(l.byKey[name]) == 0 {
			delete(l.byKey, name)
		}
	}
}

// listeners are the server's own receivers of NIP-46 messages.
type listeners struct {
	mu    sync.Mutex
	byKey map[string][]chan *nostr.Event
}

// awaiting returns the channels that e is for.
func (l *listeners) awaiting(e *nostr.Event) (inboxes []chan *nostr.Event) {
	if e.Kind != nostr.KindNostrConnect {
		return nil
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for tag := range e.Tags.FindAll("p") {
		for _, inbox := range l.byKey[tag[1]] {
			if !slices.Contains(inboxes, inbox) {
				inboxes = append(inboxes, inbox)
			}
		}
	}
	return inboxes
}

// pass hands an ephemeral event to whoever waits for it.
func (r *Relay) pass(e *nostr.Event) {
	r.hub.Broadcast(e)
	for _, inbox := range r.listeners.awaiting(e) {
		select {
		case inbox <- e:
		default:
		}
	}
}
