package relay

import (
	"context"
	"crypto/rand"
	"maps"
	"slices"
	"sync"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// inboxLease is how long other nodes remember an inbox that is not renewed, as happens
// when its node has died.
const inboxLease = 15 * time.Second

// Listen returns a channel of the remote-signing messages (NIP-46) that are addressed
// to key. A message is dropped if the channel is full. Until stop is called, every
// node accepts such messages from anyone, whatever the Policy says about members,
// kinds and proof of work. The events are shared, and must not be changed.
func (r *Relay) Listen(key didresolver.Key) (messages <-chan *nostr.Event, stop func()) {
	const buffered = 16
	l, in := &r.listeners, &inbox{rand.Text(), key.Hex(), make(chan *nostr.Event, buffered)}
	l.mu.Lock()
	if l.byKey == nil {
		l.byKey = map[string][]*inbox{}
	}
	l.byKey[in.key] = append(l.byKey[in.key], in)
	l.mu.Unlock()
	_ = r.safely(func() error { return r.announceInbox(r.lifetime, in, inboxLease) }) // If this fails, renewInboxes tries again.
	return in.messages, func() {
		l.mu.Lock()
		if l.byKey[in.key] = slices.DeleteFunc(l.byKey[in.key], func(other *inbox) bool { return other == in }); len(l.byKey[in.key]) == 0 {
			delete(l.byKey, in.key)
		}
		l.mu.Unlock()
		_ = r.announceInbox(r.lifetime, in, 0) // If this fails, the lease expires by itself.
	}
}

// inbox receives the messages for one call of Listen.
type inbox struct {
	id, key  string
	messages chan *nostr.Event
}

// listeners are the server's own receivers of NIP-46 messages.
type listeners struct {
	mu    sync.Mutex
	byKey map[string][]*inbox
	// leases holds the expiry time of every node's inboxes, by key and then by inbox id.
	leases map[string]map[string]time.Time
}

// inboxesFor returns this node's inboxes that e is addressed to, and reports whether
// any node has such an inbox.
func (l *listeners) inboxesFor(e *nostr.Event) (inboxes []*inbox, anywhere bool) {
	if e.Kind != nostr.KindNostrConnect {
		return nil, false
	}
	l.mu.Lock()
	defer l.mu.Unlock()
	for tag := range e.Tags.FindAll("p") {
		anywhere = anywhere || len(l.leases[tag[1]]) > 0
		for _, in := range l.byKey[tag[1]] {
			if !slices.Contains(inboxes, in) {
				inboxes = append(inboxes, in)
			}
		}
	}
	return inboxes, anywhere || inboxes != nil
}

// deliver hands an ephemeral event to the inboxes that it is addressed to.
func (l *listeners) deliver(e *nostr.Event) {
	inboxes, _ := l.inboxesFor(e)
	for _, in := range inboxes {
		select {
		case in.messages <- e:
		default:
		}
	}
}

// hasListener reports whether e is addressed to an inbox on any node.
func (r *Relay) hasListener(ctx context.Context, e *nostr.Event) (bool, error) {
	if r.opts.Peers != nil && e.Kind == nostr.KindNostrConnect {
		if err := r.opts.Peers.CatchUp(ctx); err != nil {
			return false, err
		}
	}
	_, anywhere := r.listeners.inboxesFor(e)
	return anywhere, nil
}

// announceInbox tells every node that an inbox lasts for lease. Zero ends it.
func (r *Relay) announceInbox(ctx context.Context, in *inbox, lease time.Duration) error {
	if r.opts.Peers == nil {
		return nil
	}
	return r.opts.Peers.AnnounceInbox(ctx, events.Inbox{ID: in.id, Key: in.key, Lease: lease})
}

// recordLease records a node's announcement of one of its inboxes.
func (l *listeners) recordLease(in events.Inbox) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if l.leases == nil {
		l.leases = map[string]map[string]time.Time{}
	}
	if l.leases[in.Key] == nil {
		l.leases[in.Key] = map[string]time.Time{}
	}
	l.leases[in.Key][in.ID] = time.Now().Add(in.Lease)
	l.expire(in.Key)
}

func (l *listeners) expire(key string) {
	maps.DeleteFunc(l.leases[key], func(_ string, until time.Time) bool { return !time.Now().Before(until) })
	if len(l.leases[key]) == 0 {
		delete(l.leases, key)
	}
}

// renewInboxes drops expired leases and announces this node's inboxes again. That also
// informs the nodes that started later or missed the first announcement.
func (r *Relay) renewInboxes(ctx context.Context) error {
	l := &r.listeners
	l.mu.Lock()
	for key := range l.leases {
		l.expire(key)
	}
	own := slices.Concat(slices.Collect(maps.Values(l.byKey))...)
	l.mu.Unlock()
	for _, in := range own {
		if err := r.announceInbox(ctx, in, inboxLease); err != nil {
			return err
		}
	}
	return nil
}
