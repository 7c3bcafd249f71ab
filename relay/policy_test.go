package relay

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip13"

	"github.com/nostrpod/nostrpod/didresolver"
)

type memberList []didresolver.Key

func (l memberList) IsMember(_ context.Context, key didresolver.Key) (bool, error) {
	return slices.Contains(l, key), nil
}

func (l memberList) Members(context.Context) ([]didresolver.Key, error) { return l, nil }

func withMember(u user) option { return func(o *Options) { o.Members = memberList{u.Public} } }

func withPolicy(p Policy) option { return func(o *Options) { o.Policy = p } }

func TestMembersOnly(t *testing.T) {
	member, stranger := newUser(t), newUser(t)
	c := start(t, withMember(member), withPolicy(Policy{MembersOnly: true})).connect(member)
	c.publish(member.event(1, ""))
	toMember := nostr.Tag{"p", member.Hex()}
	for _, e := range []*nostr.Event{
		stranger.event(1, "sent over a member's connection"),
		stranger.event(20001, ""),
		stranger.event(1, "", nostr.Tag{"p", stranger.Hex()}, nostr.Tag{"p", "junk"}, nostr.Tag{"e", member.Hex()}),
		stranger.event(3, "", slices.Repeat(nostr.Tags{toMember}, maxAddressees+1)...),
		stranger.event(5, "has nothing to delete", toMember),
		stranger.event(62, strings.Repeat("spam", 2000), nostr.Tag{"relay", "ALL_RELAYS"}),
		stranger.event(62, "", nostr.Tag{"relay", "wss://other.example"}),
	} {
		c.publishExpecting(e, false, "restricted: --relay-writes")
	}
	reply := stranger.event(1, "", toMember)
	c.publish(reply, stranger.event(5, "", nostr.Tag{"e", reply.ID}))
	wantIDs(t, c.query(`{"ids":["`+reply.ID+`"]}`))
	c.publish(newUser(t).event(62, "", nostr.Tag{"relay", "ALL_RELAYS"}))
}

func TestListenerOpensTheRelayToItsOwnMessagesOnly(t *testing.T) {
	s := start(t, withPolicy(Policy{MembersOnly: true, MinPoW: 30, Kinds: []KindRange{{1, 1}}}))
	c, server, signer := s.connect(), newUser(t), newUser(t)
	toServer := nostr.Tag{"p", server.Hex()}
	messages, stop := s.Listen(server.Public)

	c.subscribe("signer", `{"kinds":[24133],"#p":["`+signer.Hex()+`"]}`)
	question := server.event(24133, "?", nostr.Tag{"p", signer.Hex()})
	must(t, s.Add(t.Context(), question))
	wantIDs(t, c.delivered()["signer"], question)

	answer := signer.event(24133, "!", toServer, toServer)
	c.publish(answer)
	if got := receive(t, "the signer's answer", messages); got.String() != answer.String() || len(messages) != 0 {
		t.Errorf("got %s, and %d more", got, len(messages))
	}
	for range cap(messages) + 1 { // A full channel holds up nobody.
		c.publish(answer)
	}
	c.publishExpecting(signer.event(24134, "", toServer), false, "blocked:")
	c.publishExpecting(signer.event(24133, "", nostr.Tag{"p", signer.Hex()}), false, "blocked:")
	stop()
	c.publishExpecting(answer, false, "blocked:")
}

func TestAllowedKinds(t *testing.T) {
	c, alice := start(t, withPolicy(Policy{Kinds: []KindRange{{1, 1}, {30000, 30010}}})).connect(), newUser(t)
	c.publish(alice.event(1, ""), alice.event(30000, ""), alice.event(30010, ""), alice.event(5, ""))
	for _, kind := range []int{0, 2, 20001, 30011} {
		c.publishExpecting(alice.event(kind, ""), false, "blocked: --relay-kinds")
	}
}

func TestTimestampBounds(t *testing.T) {
	c, alice := start(t, withPolicy(Policy{MaxAge: time.Hour, MaxLead: 10 * time.Minute})).connect(), newUser(t)
	now := nostr.Now()
	c.publish(alice.at(now-3500, 1, ""), alice.at(now+500, 1, ""))
	c.publishExpecting(alice.at(now-3700, 1, ""), false, "invalid: --max-event-age")
	c.publishExpecting(alice.at(now+700, 1, ""), false, "invalid: --max-event-lead")
	c.publishExpecting(alice.at(now+700, 62, "", nostr.Tag{"relay", "ALL_RELAYS"}), false, "invalid: --max-event-lead")
}

func TestProofOfWork(t *testing.T) {
	member, stranger := newUser(t), newUser(t)
	c := start(t, withMember(member), withPolicy(Policy{MinPoW: 6})).connect()
	mine := func(difficulty int, target ...string) *nostr.Event {
		for nonce := 0; ; nonce++ {
			e := nostr.Event{PubKey: stranger.Hex(), CreatedAt: 1, Kind: 1, Tags: nostr.Tags{append(nostr.Tag{"nonce", strconv.Itoa(nonce)}, target...)}}
			if nip13.Difficulty(e.GetID()) == difficulty {
				return stranger.Sign(t, e)
			}
		}
	}
	c.publish(mine(6, "6"), mine(6), member.event(1, ""))
	c.publishExpecting(mine(5, "6"), false, "pow: difficulty 5")
	c.publishExpecting(mine(7, "2"), false, "pow: difficulty 2")
}

func TestRateLimits(t *testing.T) {
	alice := newUser(t)
	t.Run("events by address", func(t *testing.T) {
		s := start(t, func(o *Options) { o.Rates.EventsPerAddress = 2 })
		s.connect().publish(alice.event(1, ""), newUser(t).event(20001, ""))
		s.connect().publishExpecting(newUser(t).event(1, ""), false, "rate-limited: --events-per-minute")
	})
	t.Run("large events count as several", func(t *testing.T) {
		c := start(t, func(o *Options) { o.Rates.EventsPerAddress = 6 }).connect()
		c.publish(alice.event(1, strings.Repeat("x", 2*bytesPerEvent)), alice.event(1, "", slices.Repeat(nostr.Tags{{"t"}}, 2*tagsPerEvent)...))
		c.publishExpecting(alice.event(1, ""), false, "rate-limited: --events-per-minute")
	})
	t.Run("events by key", func(t *testing.T) {
		c := start(t, func(o *Options) { o.Rates.EventsPerKey = 2 }).connect()
		first := alice.event(1, "1")
		forged := *alice.event(1, "forged")
		forged.Sig = first.Sig
		c.publish(first)
		for range 3 { // Neither replays nor forgeries use up alice's allowance.
			c.publishExpecting(first, true, "duplicate:")
			c.publishExpecting(&forged, false, "invalid:")
		}
		c.publish(alice.event(1, "2"))
		c.publishExpecting(alice.event(1, "3"), false, "rate-limited: --key-events-per-minute")
		c.publish(newUser(t).event(1, ""))
	})
	t.Run("requests", func(t *testing.T) {
		s := start(t, func(o *Options) { o.Rates.RequestsPerAddress = 2 })
		c := s.connect()
		auth := c.authEvent(alice)
		for _, label := range []string{"REQ", "COUNT"} {
			c.write(request(label, "s", `{}`))
			c.expect("CLOSED", "s", "rate-limited: --requests-per-minute")
		}
		c.send("NEG-OPEN", "s", raw(`{}`), emptySet)
		c.expect("NEG-ERR", "s", "rate-limited:")
		c.send("AUTH", auth)
		c.expectOK(false, "rate-limited:")
		s.refusesConnection(429)
	})
}

func (s *testRelay) refusesConnection(status int) {
	s.t.Helper()
	if _, err := s.dial(); err == nil || !strings.Contains(err.Error(), strconv.Itoa(status)) {
		s.t.Fatalf("connecting gave %v, want status %d", err, status)
	}
}

func TestRetentionSparesMembers(t *testing.T) {
	member, stranger, now := newUser(t), newUser(t), nostr.Now()
	const day = 24 * 60 * 60
	toMember := nostr.Tag{"p", member.Hex()}
	own, profile, message := member.at(now-9*day, 1, ""), stranger.at(now-8*day, 0, "{}"), stranger.at(now-7*day, 4, "", toMember)
	old, recent, newest := stranger.at(now-6*day, 1, "old", toMember), stranger.at(now-2, 1, ""), stranger.at(now-1, 1, "")
	size := func(events ...*nostr.Event) (bytes int64) {
		for _, e := range events {
			bytes += int64(len(e.String()))
		}
		return bytes
	}
	for _, tc := range []struct {
		policy Policy
		left   []*nostr.Event
	}{
		{Policy{}, []*nostr.Event{newest, recent, old, message, profile, own}},
		{Policy{RetainAge: 24 * time.Hour}, []*nostr.Event{newest, recent, message, profile, own}},
		{Policy{RetainBytes: size(newest, message, own)}, []*nostr.Event{newest, message, own}},
		{Policy{RetainBytes: size(message, own)}, []*nostr.Event{message, own}},
		{Policy{RetainBytes: 1}, []*nostr.Event{own}},
	} {
		t.Run(fmt.Sprint(tc.policy.RetainAge, tc.policy.RetainBytes), func(t *testing.T) {
			s := start(t, withMember(member), withPolicy(tc.policy))
			s.seed(own, profile, message, old, recent, newest)
			c := s.connect(member)
			for range 2 {
				must(t, s.prune(t.Context()))
				wantIDs(t, c.query(`{}`), tc.left...)
			}
		})
	}
}
