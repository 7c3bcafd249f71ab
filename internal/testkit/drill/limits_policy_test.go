//go:build drill

package drill

import (
	"errors"
	"fmt"
	"strconv"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip13"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

var membersOnly = []string{"--relay-writes", "members"}

var relayPolicyLimits = []limit{
	{name: "--max-event-lead", refusal: `"invalid:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkDateLimit(x.limitValue/int(time.Second), func(now nostr.Timestamp, n int) error {
			return s.publish(x.key, nostr.Event{Kind: 1, CreatedAt: now + nostr.Timestamp(n)})
		})
	}},
	{name: "--max-event-age", lowered: "90d", refusal: `"invalid:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkDateLimit(x.limitValue/int(time.Second), func(now nostr.Timestamp, n int) error {
			return s.publish(x.key, nostr.Event{Kind: 1, CreatedAt: now - nostr.Timestamp(n)})
		})
	}},
	{name: "--min-pow", lowered: "6", refusal: `"pow:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		worked := func(bits int) error {
			event := nostr.Event{Kind: 1, PubKey: x.key.Hex(), CreatedAt: nostr.Now(), Tags: nostr.Tags{{"nonce", "0", strconv.Itoa(x.limitValue)}}}
			for nonce := 0; nip13.Difficulty(event.GetID()) != bits; nonce++ {
				event.Tags[0][1] = strconv.Itoa(nonce)
			}
			return s.publish(x.key, event)
		}
		x.wantAccepted(worked(x.limitValue))
		x.wantRefused(worked(x.limitValue - 1))
	}},
	{name: "--retain-age", lowered: "90d", try: func(x *limitTest) {
		// The newer event stays within the limit for longer than the drill can wait.
		edge := nostr.Timestamp(time.Now().Add(-time.Duration(x.limitValue)).Unix())
		x.checkRetention(nostr.Event{Kind: 7, CreatedAt: edge - 1}, nostr.Event{Kind: 1, CreatedAt: edge + nostr.Timestamp(2*waitLimit.Seconds())})
	}},
	{name: "--retain-size", lowered: "100000", try: func(x *limitTest) {
		old, recent := nostr.Event{Kind: 7, CreatedAt: nostr.Now() - 1}, nostr.Event{Kind: 1}
		recent.Content = padded("", x.limitValue-len(x.key.Sign(x, recent).String()))
		x.checkRetention(old, recent)
	}},
	{name: "a member among at most 100 `p` tags", fixed: 100, flags: membersOnly, refusal: `"restricted:`, try: func(x *limitTest) {
		x.signUp()
		s := x.connect(relayURL)
		x.checkSize(func(n int) error {
			return s.publish(testkit.NewKey(x), nostr.Event{Kind: 1, Tags: append(x.keyTags(n-1), nostr.Tag{"p", x.key.Hex()})})
		})
	}},
	{name: "One of up to 4 KiB is obeyed whatever the policy", fixed: 4 << 10, flags: membersOnly, refusal: `"restricted:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkSize(func(n int) error {
			return s.try(x.sizedEvent(62, n+len(`["EVENT",]`), nostr.Tag{"relay", "ALL_RELAYS"}))
		})
	}},
}

// checkDateLimit is checkSize for a date's distance from the clock, in seconds. It repeats
// both requests until the server answers them within the second in which they were made.
func (x *limitTest) checkDateLimit(limitValue int, try func(now nostr.Timestamp, seconds int) error) {
	x.Helper()
	x.retry("both answers come within one second", func() error {
		now := nostr.Now()
		within, beyond := try(now, limitValue), try(now, limitValue+1)
		if nostr.Now() != now {
			return errors.New("the clock moved on")
		}
		x.wantAccepted(within)
		x.wantRefused(beyond)
		return nil
	})
}

// checkRetention checks that the purge at start removes one event, of kind 7, and keeps
// another.
func (x *limitTest) checkRetention(gone, kept nostr.Event) {
	s := x.connect(relayURL)
	x.wantAccepted(errors.Join(s.publish(x.key, gone), s.publish(x.key, kept)))
	x.releaseAll()
	x.restart()
	s = x.connect(relayURL)
	x.await(x.T, "the old event is purged", func() bool { return s.countStored(`{"kinds":[7]}`) == 0 })
	if left := s.countStored(fmt.Sprintf(`{"kinds":[%d]}`, kept.Kind)); left != 1 {
		x.Fatal("the event within the limit was removed too")
	}
}
