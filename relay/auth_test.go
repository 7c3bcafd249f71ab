package relay

import (
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"
)

func TestPrivateMessagesReachOnlyTheirParties(t *testing.T) {
	s, alice, bob, eve := start(t), newUser(t), newUser(t), newUser(t)
	public := eve.at(100, 1, "secret")
	dm := alice.at(300, 4, "secret", nostr.Tag{"p", bob.Hex()}, nostr.Tag{"P", eve.Hex()}, nostr.Tag{"t", eve.Hex()})
	wrap := newUser(t).at(200, 1059, `["p","`+eve.Hex()+`"]`, nostr.Tag{"p", bob.Hex(), eve.Hex()})
	readers := []struct {
		name string
		*client
		sees []*nostr.Event
	}{
		{"stranger", s.connect(), []*nostr.Event{public}},
		{"eve", s.connect(eve), []*nostr.Event{public}},
		{"alice", s.connect(alice), []*nostr.Event{dm, public}},
		{"bob", s.connect(bob), []*nostr.Event{dm, wrap, public}},
	}
	everyone := `["` + strings.Join([]string{alice.Hex(), eve.Hex(), wrap.PubKey}, `","`) + `"]`
	filterSets := [][]string{
		{`{}`},
		{`{"kinds":[1,4,1059]}`},
		{`{"authors":` + everyone + `}`},
		{`{"ids":["` + strings.Join(idsOf(dm, wrap, public), `","`) + `"]}`},
		{`{"#p":["` + bob.Hex() + `"]}`, `{"kinds":[1]}`},
		{`{"kinds":[4,1059]}`, `{"kinds":[1]}`},
	}
	for _, r := range readers {
		for i, filters := range filterSets {
			r.subscribe(strconv.Itoa(i), filters...)
		}
	}
	s.connect().publish(dm, wrap, public)
	for _, r := range readers {
		live := r.delivered()
		if len(live) != len(filterSets) {
			t.Errorf("%s: %d subscriptions got events", r.name, len(live))
		}
		for _, got := range live {
			wantIDs(t, got, r.sees...)
		}
		for _, filters := range filterSets {
			wantIDs(t, r.query(filters...), r.sees...)
			if n := r.count(filters...); n != len(r.sees) {
				t.Errorf("%s counts %d for %s", r.name, n, filters)
			}
		}
		// Hidden events must not count towards a limit, because that would reveal them.
		wantIDs(t, r.query(`{"limit":1}`), r.sees[0])
		wantIDs(t, r.query(`{"search":"secret"}`), public)
		if got := r.reconcile(`{}`); !slices.Equal(got, slices.Sorted(slices.Values(idsOf(r.sees...)))) {
			t.Errorf("%s syncs %.8s", r.name, got)
		}
	}
}

func TestAnEphemeralGiftWrapReachesOnlyItsRecipient(t *testing.T) {
	bob := newUser(t)
	s := start(t, withMember(bob), withPolicy(Policy{MembersOnly: true}))
	wrap := newUser(t).event(21059, "sealed", nostr.Tag{"p", bob.Hex()})
	filters := []string{`{}`, `{"kinds":[1,21059]}`, `{"#p":["` + bob.Hex() + `"]}`, `{"authors":["` + wrap.PubKey + `"]}`, `{"ids":["` + wrap.ID + `"]}`}
	stranger, bystander, recipient := s.connect(), s.connect(newUser(t)), s.connect(bob)
	for _, c := range []*client{stranger, bystander, recipient} {
		for _, filter := range filters {
			c.subscribe(strconv.Itoa(slices.Index(filters, filter)), filter)
		}
	}
	sender := s.connect()
	sender.publish(wrap)
	sender.publishExpecting(newUser(t).event(21059, "", nostr.Tag{"p", newUser(t).Hex()}), false, "restricted: --relay-writes")
	for _, c := range []*client{stranger, bystander} {
		if got := c.delivered(); len(got) != 0 {
			t.Errorf("someone else received %.8s", got)
		}
	}
	got := recipient.delivered()
	for i := range filters {
		wantIDs(t, got[strconv.Itoa(i)], wrap)
	}
	wantIDs(t, recipient.query(`{"kinds":[21059]}`))
}

func TestAskingOnlyForPrivateKindsNeedsAuth(t *testing.T) {
	s := start(t)
	for message, refusal := range map[string]string{
		`["REQ","s",{"kinds":[4]}]`:                         "CLOSED",
		`["REQ","s",{"kinds":[1059],"limit":0}]`:            "CLOSED",
		`["REQ","s",{"kinds":[4]},{"kinds":[4,1059]}]`:      "CLOSED",
		`["REQ","s",{"kinds":[21059]}]`:                     "CLOSED",
		`["REQ","s",{"kinds":[1059,21059]}]`:                "CLOSED",
		`["COUNT","s",{"kinds":[21059]}]`:                   "CLOSED",
		`["COUNT","s",{"kinds":[1059]}]`:                    "CLOSED",
		`["NEG-OPEN","s",{"kinds":[4]},"` + emptySet + `"]`: "NEG-ERR",
	} {
		c := s.connect()
		c.write(message)
		if c.expect(refusal, "s", "auth-required:"); c.challenge == "" {
			t.Errorf("%s: no challenge came first", message)
		}
	}
}

func TestAuthOpensAnExistingSubscription(t *testing.T) {
	s, alice, bob := start(t), newUser(t), newUser(t)
	c := s.connect()
	if c.subscribe("inbox", `{"kinds":[1,4]}`); c.challenge == "" {
		t.Fatal("naming a private kind brought no challenge")
	}
	c.send("AUTH", c.authEvent(bob))
	c.expectOK(true, "")
	dm := alice.event(4, "", nostr.Tag{"p", bob.Hex()})
	s.connect().publish(dm)
	wantIDs(t, c.delivered()["inbox"], dm)
}

func TestBadAuthIsAnsweredAndOpensNothing(t *testing.T) {
	s, bob := start(t), newUser(t)
	c, other := s.connect(), s.connect()
	good := c.authEvent(bob)
	relay, challenge := good.Tags[0], good.Tags[1]
	elsewhere := nostr.Tag{"relay", "wss://other.example"}
	altered := func(change func(*nostr.Event)) *nostr.Event {
		e := *good
		change(&e)
		return &e
	}
	for name, e := range map[string]*nostr.Event{
		"another connection's challenge":  other.authEvent(bob),
		"no challenge":                    bob.event(22242, "", relay),
		"challenge without a value":       bob.event(22242, "", relay, nostr.Tag{"challenge"}),
		"two relay tags and no challenge": bob.event(22242, "", relay, relay),
		"challenge in a relay tag":        bob.event(22242, "", relay, nostr.Tag{"relay", c.challenge}),
		"no relay":                        bob.event(22242, "", challenge, challenge),
		"another relay":                   bob.event(22242, "", elsewhere, challenge),
		"another relay as well":           bob.event(22242, "", elsewhere, relay, challenge),
		"another kind":                    bob.event(1, "", relay, challenge),
		"old":                             bob.at(nostr.Now()-700, 22242, "", relay, challenge),
		"early":                           bob.at(nostr.Now()+700, 22242, "", relay, challenge),
		"end of time":                     bob.at(1<<47-1, 22242, "", relay, challenge),
		"wrong id":                        altered(func(e *nostr.Event) { e.ID = strings.Repeat("0", 64) }),
		"wrong signature":                 altered(func(e *nostr.Event) { e.Sig = bob.event(1, "").Sig }),
		"long signature":                  altered(func(e *nostr.Event) { e.Sig += "00" }),
	} {
		c.send("AUTH", e)
		if r := c.expectOK(false, "invalid:"); r.text(1) != e.ID {
			t.Errorf("%s: got %v", name, r)
		}
	}
	c.challenge = ""
	c.publishExpecting(good, false, "invalid: AUTH")
	c.write(request("REQ", "s", `{"kinds":[4]}`))
	if c.expect("CLOSED", "s", "auth-required:"); c.challenge != "" {
		t.Error("the challenge was sent again")
	}
}

func TestEveryAuthenticatedKeyCounts(t *testing.T) {
	s := start(t, func(o *Options) { o.Limits.AuthKeys = 2 })
	alice, bob, carol := newUser(t), newUser(t), newUser(t)
	c := s.connect(alice, bob, alice)
	to := func(u user, at nostr.Timestamp) *nostr.Event {
		return newUser(t).at(at, 1059, "", nostr.Tag{"p", u.Hex()})
	}
	wraps := []*nostr.Event{to(alice, 3), to(bob, 2), to(carol, 1)}
	c.publish(wraps...)
	c.send("AUTH", c.authEvent(carol))
	c.expectOK(false, "restricted: --max-auth-keys")
	wantIDs(t, c.query(`{"kinds":[1059]}`), wraps[:2]...)

	var burst []string
	for i := range 20 {
		burst = append(burst, encode("EVENT", []user{alice, bob}[i%2].at(nostr.Timestamp(i+1), 1, "", nostr.Tag{"-"})))
	}
	c.write(burst...)
	for range burst {
		c.expectOK(true, "")
	}
	c.publishExpecting(carol.event(1, "", nostr.Tag{"-"}), false, "auth-required:")
}

func TestProtectedEventNeedsItsAuthor(t *testing.T) {
	c, alice := start(t).connect(), newUser(t)
	protected := alice.event(1, "", nostr.Tag{"-"})
	if c.publishExpecting(protected, false, "auth-required:"); c.challenge == "" {
		t.Fatal("no challenge came first")
	}
	c.publishExpecting(newUser(t).event(6, protected.String()), false, "blocked:")
	wantIDs(t, c.query(`{}`))
	c.send("AUTH", c.authEvent(alice))
	c.expectOK(true, "")
	c.publish(protected)
}
