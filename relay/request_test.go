package relay

import (
	"context"
	"fmt"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestLimitCutsSharedTimestampsByID(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	var all []*nostr.Event
	for i := range 12 {
		all = append(all, alice.at(nostr.Timestamp(100+i/5), 1, strconv.Itoa(i)))
	}
	c.publish(all...)
	for limit := 1; limit <= len(all); limit++ {
		wantIDs(t, c.query(fmt.Sprintf(`{"limit":%d}`, limit)), newestFirst(all...)[:limit]...)
	}
}

func TestLimitZeroAndEmptyFilterStayLive(t *testing.T) {
	s, alice := start(t), newUser(t)
	c, listener := s.connect(), s.connect()
	old, fresh := alice.at(100, 1, ""), alice.event(7, "+")
	c.publish(old)
	wantIDs(t, listener.subscribe("zero", `{"limit":0}`))
	wantIDs(t, listener.subscribe("all", `{}`), old)
	c.publish(fresh)
	got := listener.delivered()
	wantIDs(t, got["zero"], fresh)
	wantIDs(t, got["all"], fresh)
}

func TestEmptyListsMatchNothing(t *testing.T) {
	s, alice := start(t), newUser(t)
	c, listener := s.connect(), s.connect()
	c.publish(alice.event(1, "stored", nostr.Tag{"t", "x"}))
	for _, filter := range []string{`{"authors":[]}`, `{"ids":[]}`, `{"kinds":[]}`, `{"#t":[]}`, `{"since":9,"until":8}`, `{"until":-5}`, `{"search":"?!"}`} {
		wantIDs(t, listener.subscribe(filter, filter))
	}
	c.publish(alice.event(1, "live", nostr.Tag{"t", "x"}))
	if got := listener.delivered(); len(got) != 0 {
		t.Errorf("delivered %v", got)
	}
}

func TestThousandsOfAuthors(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	note := alice.event(1, "")
	c.publish(note)
	authors := []string{alice.Hex()}
	for i := range 4998 {
		authors = append(authors, fmt.Sprintf("%064x", i))
	}
	wantIDs(t, c.query(nostr.Filter{Authors: authors, Kinds: []int{1}}.String()), note)
	wantIDs(t, c.query(nostr.Filter{Authors: authors[:1500]}.String()), note)
}

func TestRefusedRequestsGetClosed(t *testing.T) {
	c := start(t).connect()
	for _, label := range []string{"REQ", "COUNT"} {
		for _, tc := range []struct{ id, rest, reason string }{
			{"s", `{"since":1700000000.5}`, "invalid: since"},
			{"s", `{"until":1e9}`, "invalid: until"},
			{"s", `{"since":"1"}`, "invalid: since"},
			{"s", `{"limit":-1}`, "invalid: limit"},
			{"s", `{"authors":null}`, "invalid: authors"},
			{"s", `{"authors":["abcd"]}`, "invalid: 64"},
			{"s", `{"kinds":[1],"kinds":[2]}`, "invalid: twice"},
			{"s", `{},{"kinds":["1"]}`, "invalid: kinds"},
			{"s", `{"#alt":["x"]}`, "unsupported: #alt"},
			{"s", `{"author":[]}`, "unsupported: author"},
			{"s", `[]`, "invalid: object"},
			{"s", `{"kinds":[1]`, "invalid:"},
			{strings.Repeat("x", 65), `{}`, "invalid: 64"},
			{"", `{}`, "invalid: 64"},
		} {
			c.write(request(label, tc.id, tc.rest))
			c.expect("CLOSED", tc.id, tc.reason)
		}
		c.send(label, "s")
		c.expect("CLOSED", "s", "invalid: filter")
	}
	// Sixty-four characters, which khatru writes as more than that many bytes.
	c.subscribe(strings.Repeat("<", 32)+strings.Repeat("🦩", 32), `{"until":1700000000000000}`)
}

func TestMessagesWithoutAnIDGetANotice(t *testing.T) {
	c := start(t).connect()
	for _, text := range []string{"", ",", "hello", `{"REQ":1}`, `[]`, `[1]`, `["PING"]`, `["REQ"]`, `["REQ",7,{}]`, `["EVENT"]`, `["EVENT",null]`, `["CLOSE"]`, "[\"\xff\"]"} {
		c.write(text)
		c.expect("NOTICE", "invalid:")
	}
}

func TestEventMatchingTwoFiltersIsSentOnce(t *testing.T) {
	s, alice := start(t), newUser(t)
	c, listener := s.connect(), s.connect()
	tags := nostr.Tags{{"t", "a"}, {"t", "b"}, {"t", "a"}}
	stored, live := alice.event(1, "stored", tags...), alice.event(1, "live", tags...)
	filters := []string{`{"#t":["a","b"]}`, `{"kinds":[1]}`}
	c.publish(stored)
	wantIDs(t, listener.subscribe("s", filters...), stored)
	c.publish(live)
	wantIDs(t, listener.delivered()["s"], live)
	if n := c.count(filters...); n != 2 {
		t.Errorf("counted %d", n)
	}
}

func TestReusedIDReplacesTheSubscription(t *testing.T) {
	s, alice := start(t), newUser(t)
	c, listener := s.connect(), s.connect()
	listener.subscribe("s", `{"kinds":[1]}`)
	listener.subscribe("s", `{"kinds":[7]}`)
	reaction := alice.event(7, "+")
	c.publish(alice.event(1, ""), reaction)
	wantIDs(t, listener.delivered()["s"], reaction)

	listener.write(request("REQ", "s", `{"since":0.5}`))
	listener.expect("CLOSED", "s", "invalid:")
	c.publish(alice.event(7, "-"))
	wantIDs(t, listener.delivered()["s"])
}

func TestPipelinedRequestsAndClosesKeepTheirOrder(t *testing.T) {
	s := start(t)
	listener := s.connect()
	var burst []string
	for range 200 {
		burst = append(burst, request("REQ", "shut", `{}`), `["CLOSE","shut"]`, `["CLOSE","open"]`, request("REQ", "open", `{}`))
	}
	listener.write(burst...)
	for range 200 {
		listener.expect("EOSE", "shut")
		listener.expect("EOSE", "open")
	}
	note := newUser(t).event(1, "")
	s.connect().publish(note)
	got := listener.delivered()
	wantIDs(t, got["shut"])
	wantIDs(t, got["open"], note)
}

func TestRequestRightBehindAnEventFindsIt(t *testing.T) {
	c, note := start(t).connect(), newUser(t).event(1, "")
	c.write(encode("EVENT", note), request("REQ", "s", `{}`))
	c.expectOK(true, "")
	wantIDs(t, c.stored("s"), note)
}

// hookedStore lets a test act around a query or right after a save, where races occur.
type hookedStore struct {
	Store
	beforeQuery, afterQuery, afterSave func()
}

func run(hook func()) {
	if hook != nil {
		hook()
	}
}

func (h *hookedStore) Query(ctx context.Context, q events.Query, yield func(events.Record) error) error {
	run(h.beforeQuery)
	defer run(h.afterQuery)
	return h.Store.Query(ctx, q, yield)
}

func (h *hookedStore) SaveEvent(ctx context.Context, e *nostr.Event) error {
	defer run(h.afterSave)
	return h.Store.SaveEvent(ctx, e)
}

func (h *hookedStore) install(o *Options) {
	if h.Store, o.Store = o.Store, h; o.Peers != nil {
		o.Peers = hookedPeers{Peers: o.Peers, afterPublish: h.afterSave}
	}
}

func TestEventsPublishedDuringARequestArriveOnce(t *testing.T) {
	alice := newUser(t)
	before, after := alice.event(1, "found by the query"), alice.event(1, "missed by the query")
	var s *testRelay
	add := func(e *nostr.Event) func() {
		return func() {
			if err := s.Add(t.Context(), e); err != nil {
				t.Error(err)
			}
		}
	}
	s = start(t, (&hookedStore{beforeQuery: add(before), afterQuery: add(after)}).install)
	c := s.connect()
	wantIDs(t, c.subscribe("s", `{}`), before)
	wantIDs(t, c.delivered()["s"], after)
}

func TestEventCommittedButNotYetBroadcastArrivesOnce(t *testing.T) {
	committed, resume := make(chan struct{}), make(chan struct{})
	s := start(t, (&hookedStore{afterSave: func() { close(committed); awaitResume(resume) }}).install)
	c, listener, note := s.connect(), s.connect(), newUser(t).event(1, "")
	c.send("EVENT", note)
	receive(t, "the commit", committed)
	got := listener.subscribe("s", `{}`)
	close(resume)
	wantIDs(t, got, note)
	c.expectOK(true, "")
	wantIDs(t, listener.delivered()["s"])
}

func TestPanicInAHookEndsOnlyThatRequest(t *testing.T) {
	panics := func() { panic("a bug") }
	s := start(t, (&hookedStore{afterSave: panics, beforeQuery: panics}).install)
	c := s.connect()
	c.publishExpecting(newUser(t).event(1, ""), false, "error: log")
	c.write(request("REQ", "s", `{}`))
	c.expect("CLOSED", "s", "error: log")
	c.send("NEG-OPEN", "s", raw(`{}`), emptySet)
	c.expect("NEG-ERR", "s", "error: log")
	if logged := s.log.take(); strings.Count(logged, "cause=\"a bug\"") != 3 || s.hub.Size() != 0 {
		t.Errorf("%d subscriptions are left, and the log has: %s", s.hub.Size(), logged)
	}
}

// heapInUse returns the bytes of live heap objects.
func heapInUse() int64 {
	runtime.GC()
	runtime.GC() // The second collection empties the sync.Pools.
	var stats runtime.MemStats
	runtime.ReadMemStats(&stats)
	return int64(stats.HeapAlloc)
}

func TestTenThousandRequestsLeaveStateFlat(t *testing.T) {
	for name, messages := range map[string]func(i int) []string{
		"one id": func(i int) []string { return []string{request("REQ", "s", fmt.Sprintf(`{"#t":["%d"],"limit":0}`, i))} },
		"new ids": func(i int) []string {
			return []string{encode("CLOSE", strconv.Itoa(i-1)), request("REQ", strconv.Itoa(i), fmt.Sprintf(`{"#t":["%d"],"limit":0}`, i))}
		},
		"never closed": func(i int) []string { return []string{request("REQ", strconv.Itoa(i), `{"limit":0}`)} },
	} {
		t.Run(name, func(t *testing.T) {
			s := start(t, func(o *Options) { o.Limits.Subscriptions = 1 })
			c := s.connect()
			sendRequests := func(from, to int) {
				for ; from < to; from += 100 {
					var burst []string
					for i := range 100 {
						burst = append(burst, messages(from+i)...)
					}
					c.write(burst...)
					for range 100 {
						c.read()
					}
				}
			}
			sendRequests(0, 500)
			before := heapInUse()
			sendRequests(500, 10_500)
			// The bound allows 20 bytes per request, and a listener leaked by khatru takes over
			// 200.
			if grown := heapInUse() - before; grown > 10_000*20 || s.hub.Size() != 1 {
				t.Errorf("the heap grew by %d bytes, and the index has %d entries", grown, s.hub.Size())
			}
			c.conn.Close()
			testkit.Eventually(t, "the connection was forgotten", func() bool { return s.hub.Size() == 0 && len(s.sessions.list()) == 0 })
		})
	}
}

func TestExpiringEventsAreNotRememberedInMemory(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	publish := func(from, to int) {
		for ; from < to; from += 50 {
			for i := range 50 {
				c.send("EVENT", alice.event(1, strconv.Itoa(from+i), nostr.Tag{"expiration", "99999999999"}))
			}
			for range 50 {
				c.expectOK(true, "")
			}
		}
	}
	publish(0, 200)
	// khatru would keep 88 bytes of each event, in every round. A single round may
	// also grow for another reason, such as a new database connection.
	const perRound = 2000
	for round := range 6 {
		before := heapInUse()
		publish(200+round*perRound, 200+(round+1)*perRound)
		grown := heapInUse() - before
		if grown <= perRound*44 {
			return
		}
		t.Logf("the heap grew by %d bytes", grown)
	}
	t.Error("the heap grew in every round")
}

// Whenever a subscription opens, each event reaches it exactly once.
func TestChurn(t *testing.T) {
	const publishers, each, watchers = 4, 100, 4
	s := start(t)
	var all []string
	var work, publishing sync.WaitGroup
	for range publishers {
		c, author := s.connect(), newUser(t)
		var notes []*nostr.Event
		for i := range each {
			notes = append(notes, author.event(1, strconv.Itoa(i)))
		}
		all = append(all, idsOf(notes...)...)
		publishing.Go(func() {
			for batch := range slices.Chunk(notes, 5) {
				for _, e := range batch {
					c.send("EVENT", e)
				}
				for range batch {
					c.expectOK(true, "")
				}
			}
		})
	}
	slices.Sort(all)
	published := make(chan struct{})
	for range watchers {
		c := s.connect()
		work.Go(func() { watch(t, c, published, all) })
		work.Go(func() {
			for range 15 { // clients that hang up in the middle
				if c, err := s.dial(); err == nil {
					_ = c.tryWrite(request("REQ", "a", `{}`), request("REQ", "a", `{"kinds":[1]}`), `["NEG-OPEN","n",{},"`+emptySet+`"]`)
					c.conn.Close()
				}
			}
		})
	}
	publishing.Wait()
	close(published)
	work.Wait()
	testkit.Eventually(t, "only the watchers were left", func() bool { return len(s.sessions.list()) == publishers+watchers })
}

// watch opens subscriptions while events are being published, and checks that each one
// gets exactly the events in want.
func watch(t *testing.T, c *client, published <-chan struct{}, want []string) {
	const kept = 6
	got := map[string][]string{}
	readUpTo := func(label, id string) {
		for r := c.read(); r.text(0) != label || r.text(1) != id; r = c.read() {
			if r.text(0) == "EVENT" {
				got[r.text(1)] = append(got[r.text(1)], r.event().ID)
			}
		}
	}
	for i := range kept {
		c.write(request("REQ", "x", `{"limit":3}`), request("REQ", "x", `{"limit":1}`), `["CLOSE","x"]`, request("REQ", strconv.Itoa(i), `{"kinds":[1]}`))
		readUpTo("EOSE", strconv.Itoa(i))
	}
	receive(t, "the publishers to finish", published)
	c.write(request("COUNT", "end", `{}`))
	readUpTo("COUNT", "end")
	for i := range kept {
		if ids := slices.Sorted(slices.Values(got[strconv.Itoa(i)])); !slices.Equal(ids, want) {
			t.Errorf("subscription %d got %d events, want %d", i, len(ids), len(want))
		}
	}
}
