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
	{name: "--max-event-lead", refusal: `"invalid:`, try: func(x *trial) {
		s := x.connect(relayURL)
		x.dated(x.most/int(time.Second), func(now nostr.Timestamp, n int) error {
			return s.publish(x.key, nostr.Event{Kind: 1, CreatedAt: now + nostr.Timestamp(n)})
		})
	}},
	{name: "--max-event-age", lowered: "90d", refusal: `"invalid:`, try: func(x *trial) {
		s := x.connect(relayURL)
		x.dated(x.most/int(time.Second), func(now nostr.Timestamp, n int) error {
			return s.publish(x.key, nostr.Event{Kind: 1, CreatedAt: now - nostr.Timestamp(n)})
		})
	}},
	{name: "--min-pow", lowered: "6", refusal: `"pow:`, try: func(x *trial) {
		s := x.connect(relayURL)
		worked := func(bits int) error {
			event := nostr.Event{Kind: 1, PubKey: x.key.Hex(), CreatedAt: nostr.Now(), Tags: nostr.Tags{{"nonce", "0", strconv.Itoa(x.most)}}}
			for nonce := 0; nip13.Difficulty(event.GetID()) != bits; nonce++ {
				event.Tags[0][1] = strconv.Itoa(nonce)
			}
			return s.publish(x.key, event)
		}
		x.accepted(worked(x.most))
		x.refused(worked(x.most - 1))
	}},
	{name: "--retain-age", lowered: "90d", try: func(x *trial) {
		// The younger stays so for as long as the drill waits.
		edge := nostr.Timestamp(time.Now().Add(-time.Duration(x.most)).Unix())
		x.retains(nostr.Event{Kind: 7, CreatedAt: edge - 1}, nostr.Event{Kind: 1, CreatedAt: edge + nostr.Timestamp(2*patience.Seconds())})
	}},
	{name: "--retain-size", lowered: "100000", try: func(x *trial) {
		old, recent := nostr.Event{Kind: 7, CreatedAt: nostr.Now() - 1}, nostr.Event{Kind: 1}
		recent.Content = padded("", x.most-len(x.key.Sign(x, recent).String()))
		x.retains(old, recent)
	}},
	{name: "a member among at most 100 `p` tags", fixed: 100, flags: membersOnly, refusal: `"restricted:`, try: func(x *trial) {
		x.signUp()
		s := x.connect(relayURL)
		x.size(func(n int) error {
			return s.publish(testkit.NewKey(x), nostr.Event{Kind: 1, Tags: append(x.keyTags(n-1), nostr.Tag{"p", x.key.Hex()})})
		})
	}},
	{name: "One of up to 4 KiB is obeyed whatever the policy", fixed: 4 << 10, flags: membersOnly, refusal: `"restricted:`, try: func(x *trial) {
		s := x.connect(relayURL)
		x.size(func(n int) error {
			return s.try(x.sizedEvent(62, n+len(`["EVENT",]`), nostr.Tag{"relay", "ALL_RELAYS"}))
		})
	}},
}

// dated is size for a distance from the clock, in seconds. It repeats the pair
// until the server has judged both in the second in which they were made.
func (x *trial) dated(most int, try func(now nostr.Timestamp, seconds int) error) {
	x.Helper()
	x.eventually("two answers in one second", func() error {
		now := nostr.Now()
		within, beyond := try(now, most), try(now, most+1)
		if nostr.Now() != now {
			return errors.New("the clock moved on")
		}
		x.accepted(within)
		x.refused(beyond)
		return nil
	})
}

// retains sees the purge at start remove one event, of kind 7, and keep another.
func (x *trial) retains(gone, kept nostr.Event) {
	s := x.connect(relayURL)
	x.accepted(errors.Join(s.publish(x.key, gone), s.publish(x.key, kept)))
	x.letGo()
	x.restart()
	s = x.connect(relayURL)
	x.await(x.T, "the purge", func() bool { return s.found(`{"kinds":[7]}`) == 0 })
	if left := s.found(fmt.Sprintf(`{"kinds":[%d]}`, kept.Kind)); left != 1 {
		x.Fatal("the event within the limit was removed too")
	}
}
