package upstream

import (
	"context"
	"log/slog"
	"net/http"
	"slices"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient/relaytest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type address struct {
	author string
	kind   int
}

// memory keeps the newest event of each author and kind.
type memory struct {
	mu              sync.Mutex
	events          map[address]*nostr.Event
	members, recent []didresolver.Key
}

func newMemory() *memory { return &memory{events: map[address]*nostr.Event{}} }

func (m *memory) Latest(_ context.Context, key didresolver.Key, kind int) (*nostr.Event, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return m.events[address{key.Hex(), kind}], nil
}

func (m *memory) Add(_ context.Context, e *nostr.Event) error {
	m.mu.Lock()
	defer m.mu.Unlock()
	if old := m.events[address{e.PubKey, e.Kind}]; old == nil || old.CreatedAt < e.CreatedAt {
		m.events[address{e.PubKey, e.Kind}] = e
	}
	return nil
}

func (m *memory) Members(context.Context) ([]didresolver.Key, error) {
	m.mu.Lock()
	defer m.mu.Unlock()
	return slices.Clone(m.members), nil
}

func (m *memory) Recent(_ context.Context, limit int) ([]didresolver.Key, error) {
	return m.recent[:min(limit, len(m.recent))], nil
}

func (m *memory) join(keys ...didresolver.Key) {
	m.mu.Lock()
	defer m.mu.Unlock()
	m.members = append(m.members, keys...)
}

func (m *memory) holds(e *nostr.Event) bool {
	m.mu.Lock()
	defer m.mu.Unlock()
	held := m.events[address{e.PubKey, e.Kind}]
	return held != nil && held.ID == e.ID
}

func (m *memory) size() int {
	m.mu.Lock()
	defer m.mu.Unlock()
	return len(m.events)
}

type subscription struct {
	client *relaytest.Client
	id     string
}

// remote is an honest upstream relay that can be taken down.
type remote struct {
	url      string
	down     atomic.Bool
	attempts atomic.Int32 // to connect

	mu       sync.Mutex
	events   []*nostr.Event
	open     map[subscription]nostr.Filter
	requests int
}

func startRemote(t *testing.T, events ...*nostr.Event) *remote {
	t.Helper()
	r := &remote{events: events, open: map[subscription]nostr.Filter{}}
	relay := relaytest.Handler(t, r.answer)
	r.url = relaytest.Serve(t, http.HandlerFunc(func(w http.ResponseWriter, request *http.Request) {
		if r.attempts.Add(1); r.down.Load() {
			w.WriteHeader(http.StatusServiceUnavailable)
			return
		}
		relay.ServeHTTP(w, request)
	}))
	return r
}

func (r *remote) answer(c *relaytest.Client, m relaytest.Message) {
	r.mu.Lock()
	defer r.mu.Unlock()
	if m.Label == "CLOSE" {
		delete(r.open, subscription{c, m.ID})
		return
	}
	r.requests++
	r.open[subscription{c, m.ID}] = m.Filter
	room := m.Filter.Limit
	for _, e := range slices.Backward(r.events) {
		if room > 0 && m.Filter.Matches(e) {
			c.Send("EVENT", m.ID, e)
			room--
		}
	}
	c.Send("EOSE", m.ID)
}

func (r *remote) publish(events ...*nostr.Event) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for _, e := range events {
		r.events = append(r.events, e)
		for sub, filter := range r.open {
			if filter.Matches(e) {
				sub.client.Send("EVENT", sub.id, e)
			}
		}
	}
}

// end finishes every open subscription in the given way.
func (r *remote) end(how func(subscription)) {
	r.mu.Lock()
	defer r.mu.Unlock()
	for sub := range r.open {
		how(sub)
	}
	clear(r.open)
}

// watched reports whether the live subscriptions are for just these keys.
func (r *remote) watched(keys ...didresolver.Key) bool {
	r.mu.Lock()
	defer r.mu.Unlock()
	var got, want []string
	for _, filter := range r.open {
		if filter.Limit != 1 { // a query under way
			return false
		}
		got = append(got, filter.Authors...)
	}
	for _, key := range keys {
		want = append(want, key.Hex())
	}
	slices.Sort(got)
	slices.Sort(want)
	return slices.Equal(got, want)
}

func (r *remote) requestCount() int {
	r.mu.Lock()
	defer r.mu.Unlock()
	return r.requests
}

// start runs an indexer with short delays until the test ends.
func start(t *testing.T, store Store, adjust func(*Options), urls ...string) *Indexer {
	t.Helper()
	o := Options{URLs: urls, Store: store, Keys: 100, Rate: 100, Timeout: time.Minute, Log: slog.New(slog.DiscardHandler)}
	if adjust != nil {
		adjust(&o)
	}
	x := New(o)
	x.timing = timing{
		grace: 20 * time.Millisecond, recheck: 20 * time.Millisecond, confirm: time.Minute, minInterval: time.Millisecond,
		minRetry: 2 * time.Millisecond, maxRetry: 20 * time.Millisecond,
	}
	var running sync.WaitGroup
	running.Go(func() { x.Run(t.Context()) })
	running.Go(func() { x.KeepCurrent(t.Context()) })
	t.Cleanup(running.Wait)
	return x
}

func mustFetch(t *testing.T, x *Indexer, key didresolver.Key) {
	t.Helper()
	if err := x.Fetch(t.Context(), key); err != nil {
		t.Fatal(err)
	}
}

func event(t *testing.T, key testkit.Key, kind int, at nostr.Timestamp, tags ...nostr.Tag) *nostr.Event {
	t.Helper()
	return key.Sign(t, nostr.Event{Kind: kind, CreatedAt: at, Tags: tags})
}
