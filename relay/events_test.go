package relay

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
)

func TestEventComesBackAsItWasSigned(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	odd := "\"quoted\" \\ \x00\x1f\n\u2028 <b>é 東京 🦩"
	e := alice.event(1, odd, nostr.Tag{"t", odd}, nostr.Tag{}, nostr.Tag{"x"}, nostr.Tag{"alt", `["t","decoy"]`})
	c.publish(e)
	c.send("REQ", odd, nostr.Filter{Tags: nostr.TagMap{"t": {odd}}})
	if got := c.expect("EVENT", odd).event(); got.String() != e.String() {
		t.Errorf("got %s, want %s", got, e)
	}
	c.expect("EOSE", odd)
	wantIDs(t, c.query(`{"#t":["decoy"]}`))
	c.publishExpecting(e, true, "duplicate:")
}

func TestForgedAndMalformedEventsAreRefusedByID(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	e := alice.event(1, "hello")
	other := alice.event(1, "other")
	for _, tc := range []struct{ old, forged, reason string }{
		{"hello", "hullo", "invalid: id"},
		{e.Sig, other.Sig, "invalid: signature"},
		{e.Sig, e.Sig + "00", "invalid: sig"},
		{e.PubKey, e.PubKey + "00", "invalid: pubkey"},
		{e.PubKey, strings.ToUpper(e.PubKey), "invalid: pubkey"},
		{`"kind":1`, `"kind":null`, "invalid: kind"},
		{`"kind":1`, `"kind":65536`, "invalid: kind"},
		{`"tags":[]`, `"tags":[[1]]`, "invalid: tags"},
		{`"content":"hello"`, `"content":"x","content":"hello"`, "invalid: twice"},
	} {
		c.write(`["EVENT",` + strings.Replace(e.String(), tc.old, tc.forged, 1) + `]`)
		if r := c.expectOK(false, tc.reason); r.text(1) != e.ID {
			t.Errorf("%s: got %v", tc.forged, r)
		}
	}
	wantIDs(t, c.query(`{}`))
	c.write(`[ "EVENT" , {"extra":{"id":[1]},` + e.String()[1:] + " ]\r\n")
	c.expectOK(true, "")
}

func TestAddressableEventsWithDifferentDAreAllKept(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	var all []*nostr.Event
	for i, d := range []string{"post-10", "post-1", "POST-1", "post-1 ", "a:b", ""} {
		all = append(all, alice.at(nostr.Timestamp(100+i), 30023, "", nostr.Tag{"t", "post-1"}, nostr.Tag{"d", d}))
	}
	c.publish(all...)
	wantIDs(t, c.query(`{}`), newestFirst(all...)...)
	wantIDs(t, c.query(`{"#d":["post-1"]}`), all[1])
}

func TestMissingDIsTheEmptyD(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	for i, tags := range []nostr.Tags{{{"d"}}, {}, {{"d", ""}}, {{"d"}, {"d", "second"}}} {
		e := alice.at(nostr.Timestamp(100+i), 30000, "", tags...)
		c.publish(e)
		wantIDs(t, c.query(`{}`), e)
	}
}

func TestLowerIDWinsAmongEqualTimestamps(t *testing.T) {
	c := start(t).connect()
	for _, kind := range []int{0, 3, 10002, 30023} {
		for _, lowerFirst := range []bool{true, false} {
			alice := newUser(t)
			pair := newestFirst(alice.at(100, kind, "a"), alice.at(100, kind, "b"))
			if lowerFirst {
				c.publish(pair[0])
				c.publishExpecting(pair[1], true, "duplicate: newer")
			} else {
				c.publish(pair[1], pair[0])
			}
			wantIDs(t, c.query(`{"authors":["`+alice.Hex()+`"]}`), pair[0])
		}
	}
}

func TestKindsFrom40000AreRegular(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	first, second := alice.at(1, 40000, ""), alice.at(2, 40000, "")
	c.publish(first, second)
	wantIDs(t, c.query(`{}`), second, first)
}

func TestStaleAndDuplicateEventsAreNotBroadcast(t *testing.T) {
	s, alice := start(t), newUser(t)
	c, listener := s.connect(), s.connect()
	listener.subscribe("all", `{}`)
	current := alice.at(200, 0, "{}")
	c.publish(current)
	c.publishExpecting(alice.at(100, 0, "{}"), true, "duplicate:")
	c.publishExpecting(current, true, "duplicate:")
	wantIDs(t, listener.delivered()["all"], current)
}

func TestEphemeralEventsAreOnlyLiveAndKeepTheirOrder(t *testing.T) {
	s, alice := start(t), newUser(t)
	c, listener := s.connect(), s.connect()
	c.publish(alice.event(20001, "unheard"))
	listener.subscribe("live", `{"kinds":[20001]}`)
	var sent []*nostr.Event
	var burst []string
	for i := range 50 {
		sent = append(sent, alice.event(20001, strconv.Itoa(i)))
		burst = append(burst, encode("EVENT", sent[i]))
	}
	c.write(burst...)
	for range sent {
		c.expectOK(true, "")
	}
	wantIDs(t, listener.delivered()["live"], sent...)
	wantIDs(t, c.query(`{}`))
}

func TestDeletionByID(t *testing.T) {
	s, alice := start(t), newUser(t)
	c, listener := s.connect(), s.connect()
	listener.subscribe("deletions", `{"kinds":[5]}`)
	note, late := alice.event(1, "oops"), alice.event(1, "not here yet")
	request := alice.event(5, "", nostr.Tag{"e", note.ID}, nostr.Tag{"e", late.ID}, nostr.Tag{"e"}, nostr.Tag{"a", "junk"})
	c.publish(note, request)
	wantIDs(t, c.query(`{"ids":["`+note.ID+`"]}`))
	wantIDs(t, listener.delivered()["deletions"], request)
	c.publishExpecting(note, false, "blocked: deleted")
	c.publishExpecting(late, false, "blocked: deleted")

	undo := alice.event(5, "", nostr.Tag{"e", request.ID})
	c.publish(undo)
	wantIDs(t, c.query(`{}`), newestFirst(request, undo)...)
	c.publishExpecting(note, false, "blocked: deleted")
}

func TestDeletionByAddressCoversVersionsUpToItsTime(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	version := func(at nostr.Timestamp) *nostr.Event { return alice.at(at, 30023, "", nostr.Tag{"d", "a:b"}) }
	remove := func(at nostr.Timestamp) *nostr.Event {
		return alice.at(at, 5, "", nostr.Tag{"a", "30023:" + alice.Hex() + ":a:b"}, nostr.Tag{"a", "10002:" + alice.Hex() + ":"})
	}
	c.publish(version(100), alice.at(100, 10002, ""), remove(200))
	wantIDs(t, c.query(`{"kinds":[30023,10002]}`))
	c.publishExpecting(version(100), false, "blocked: deleted")
	c.publishExpecting(version(200), false, "blocked: deleted")
	later := version(201)
	c.publish(later, remove(150))
	wantIDs(t, c.query(`{"kinds":[30023]}`), later)
}

func TestStrangersDeletionTouchesNothing(t *testing.T) {
	c, alice, mallory := start(t).connect(), newUser(t), newUser(t)
	here := []*nostr.Event{alice.at(1, 1, ""), alice.at(2, 30023, "", nostr.Tag{"d", "here"}), alice.at(3, 4, "", nostr.Tag{"p", mallory.Hex()})}
	coming := []*nostr.Event{alice.at(4, 1, ""), alice.at(5, 30023, "", nostr.Tag{"d", "coming"})}
	all := slices.Concat(here, coming)
	tags := nostr.Tags{{"a", "30023:" + alice.Hex() + ":here"}, {"a", "30023:" + alice.Hex() + ":coming"}}
	for _, e := range all {
		tags = append(tags, nostr.Tag{"e", e.ID})
	}
	c.publish(here...)
	c.publish(mallory.event(5, "", tags...))
	c.publish(coming...)
	wantIDs(t, c.testRelay.connect(alice).query(`{"authors":["`+alice.Hex()+`"]}`), newestFirst(all...)...)
}

func TestRecipientDeletesGiftWrap(t *testing.T) {
	bob, eve := newUser(t), newUser(t)
	c := start(t).connect(bob)
	wrap := newUser(t).event(1059, "sealed", nostr.Tag{"p", bob.Hex()})
	c.publish(wrap, eve.event(5, "", nostr.Tag{"e", wrap.ID}))
	wantIDs(t, c.query(`{"kinds":[1059]}`), wrap)
	c.publish(bob.event(5, "", nostr.Tag{"e", wrap.ID}))
	wantIDs(t, c.query(`{"kinds":[1059]}`))
	c.publishExpecting(wrap, false, "blocked: deleted")
}

func TestVanish(t *testing.T) {
	s, alice, bob := start(t), newUser(t), newUser(t)
	c := s.connect(alice, bob)
	gone := []*nostr.Event{
		alice.at(100, 0, `{"name":"alice"}`), alice.at(100, 1, "alice was here"), alice.at(200, 5, ""),
		newUser(t).at(100, 1059, "", nostr.Tag{"p", alice.Hex()}),
	}
	elsewhere := alice.at(150, 62, "", nostr.Tag{"relay", "wss://other.example"})
	kept := []*nostr.Event{alice.at(201, 1, ""), bob.at(100, 1, "", nostr.Tag{"p", alice.Hex()}), newUser(t).at(100, 1059, "", nostr.Tag{"p", bob.Hex()})}
	c.publish(slices.Concat(gone, kept, []*nostr.Event{elsewhere})...)
	if n := c.count(`{"search":"alice"}`); n != 2 {
		t.Fatalf("a request to another relay left %d of 2 events", n)
	}

	request := alice.at(200, 62, "", nostr.Tag{"relay", s.opts.URL.WebSocket() + "/relay"})
	c.publish(request)
	wantIDs(t, c.query(`{}`), newestFirst(append(kept, request)...)...)
	wantIDs(t, c.query(`{"search":"alice"}`))
	c.publish(alice.at(300, 5, "", nostr.Tag{"e", request.ID}))
	for _, e := range append(gone, alice.at(120, 62, "", nostr.Tag{"relay", "ALL_RELAYS"})) {
		c.publishExpecting(e, false, "blocked: deleted")
	}
	c.publish(bob.event(62, "", nostr.Tag{"relay", "ALL_RELAYS"}))
	wantIDs(t, c.query(`{"kinds":[1,1059]}`), kept[0])
}

func TestExpiredEventsAreNeverServed(t *testing.T) {
	s, alice := start(t), newUser(t)
	expiring := func(kind int, in nostr.Timestamp) *nostr.Event {
		return alice.event(kind, "soon", nostr.Tag{"expiration", fmt.Sprint(nostr.Now() + in)})
	}
	// Stored an hour ago, and not yet purged.
	past := eventdb.New(s.db)
	past.Now = func() time.Time { return time.Now().Add(-time.Hour) }
	must(t, past.SaveEvent(t.Context(), expiring(1, -10)))

	c, lasting := s.connect(), alice.at(100, 1, "soon", nostr.Tag{"expiration", fmt.Sprint(nostr.Now() + 1000)})
	c.publishExpecting(expiring(1, 0), false, "invalid: expired")
	c.publishExpecting(expiring(20001, -1), false, "invalid: expired")
	c.publish(lasting)
	for _, filter := range []string{`{"limit":1}`, `{"search":"soon"}`, `{"authors":["` + alice.Hex() + `"]}`} {
		wantIDs(t, c.query(filter), lasting)
		wantIDs(t, c.reconcile(filter), lasting)
		if n := c.count(filter); n != 1 {
			t.Errorf("%s counts %d", filter, n)
		}
	}
	must(t, s.prune(t.Context()))
	if n, err := past.CountEvents(t.Context(), nostr.Filter{}); n != 1 {
		t.Errorf("%d events are left after the purge (%v)", n, err)
	}
}

func TestAddStoresAndBroadcastsWhateverThePolicy(t *testing.T) {
	s := start(t, func(o *Options) { o.Policy.MembersOnly = true })
	c, profile := s.connect(), newUser(t).event(0, "{}")
	c.subscribe("live", `{}`)
	must(t, s.Add(t.Context(), profile))
	if err := s.Add(t.Context(), profile); !events.IsRejection(err) {
		t.Errorf("adding it again: %v", err)
	}
	wantIDs(t, c.delivered()["live"], profile)
	wantIDs(t, c.query(`{}`), profile)
}
