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

// inboxLease is how long other nodes believe in a listener whose node has died.
const inboxLease = 15 * time.Second

// Listen delivers the remote-signing messages (NIP-46) that tag key, dropping
// those that find the channel full. Until stop is called, such messages are
// taken from anyone and on any node, whatever the policy on members, kinds and
// proof of work. The events are shared, and must not be changed.
func (r *Relay) Listen(key didresolver.Key) (messages <-chan *nostr.Event, stop func()) {
	const buffered = 16
	l, in := &r.listeners, &inbox{rand.Text(), key.Hex(), make(chan *nostr.Event, buffered)}
	l.mu.Lock()
	if l.byKey == nil {
		l.byKey = map[string][]*inbox{}
	}
	l.byKey[in.key] = append(l.byKey[in.key], in)
	l.mu.Unlock()
	_ = r.safely(func() error { return r.lease(r.life, in, inboxLease) }) // The renewal tries again.
	return in.messages, func() {
		l.mu.Lock()
		if l.byKey[in.key] = slices.DeleteFunc(l.byKey[in.key], func(other *inbox) bool { return other == in }); len(l.byKey[in.key]) == 0 {
			delete(l.byKey, in.key)
		}
		l.mu.Unlock()
		_ = r.lease(r.life, in, 0) // It runs out by itself.
	}
}

type inbox struct {
	id, key  string
	messages chan *nostr.Event
}

// listeners are the server's own receivers of NIP-46 messages.
type listeners struct {
	mu    sync.Mutex
	byKey map[string][]*inbox
	// leases tell, by key and id, until when the inboxes of any node last.
	leases map[string]map[string]time.Time
}

// awaiting returns this node's inboxes that e is for, and whether any node has one.
func (l *listeners) awaiting(e *nostr.Event) (inboxes []*inbox, anywhere bool) {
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

// pass hands an ephemeral event to the inboxes that wait for it.
func (l *listeners) pass(e *nostr.Event) {
	inboxes, _ := l.awaiting(e)
	for _, in := range inboxes {
		select {
		case in.messages <- e:
		default:
		}
	}
}

// awaited reports whether e is for a listener on any node.
func (r *Relay) awaited(ctx context.Context, e *nostr.Event) (bool, error) {
	if r.opts.Peers != nil && e.Kind == nostr.KindNostrConnect {
		if err := r.opts.Peers.CatchUp(ctx); err != nil {
			return false, err
		}
	}
	_, anywhere := r.listeners.awaiting(e)
	return anywhere, nil
}

func (r *Relay) lease(ctx context.Context, in *inbox, lease time.Duration) error {
	if r.opts.Peers == nil {
		return nil
	}
	return r.opts.Peers.Await(ctx, events.Inbox{ID: in.id, Key: in.key, Lease: lease})
}

// note takes in what a node has said of one of its inboxes.
func (l *listeners) note(in events.Inbox) {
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

// renewInboxes also reaches the nodes that have started since, or were not hearing.
func (r *Relay) renewInboxes(ctx context.Context) error {
	l := &r.listeners
	l.mu.Lock()
	for key := range l.leases {
		l.expire(key)
	}
	own := slices.Concat(slices.Collect(maps.Values(l.byKey))...)
	l.mu.Unlock()
	for _, in := range own {
		if err := r.lease(ctx, in, inboxLease); err != nil {
			return err
		}
	}
	return nil
}
