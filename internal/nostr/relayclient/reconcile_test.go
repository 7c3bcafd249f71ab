package relayclient

import (
	"context"
	"crypto/sha256"
	"fmt"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/fiatjaf/khatru"
	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip77/negentropy/storage/vector"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient/relaytest"
)

const n = 40_000 // more than one frame in either direction

// numbered returns the unsigned events below n that keep chooses.
func numbered(keep func(int) bool) (events []*nostr.Event) {
	for i := range n {
		if keep(i) {
			events = append(events, &nostr.Event{ID: fmt.Sprintf("%x", sha256.Sum256(fmt.Append(nil, i))), CreatedAt: nostr.Timestamp(1000 + i/4)})
		}
	}
	return events
}

func sortedIDs(events []*nostr.Event) (ids []string) {
	for _, e := range events {
		ids = append(ids, e.ID)
	}
	slices.Sort(ids)
	return ids
}

func storage(events []*nostr.Event) *vector.Vector {
	v := vector.New()
	for _, e := range events {
		v.Insert(e.CreatedAt, e.ID)
	}
	v.Seal()
	return v
}

func stockKhatru(t *testing.T, events []*nostr.Event) string {
	relay := khatru.NewRelay()
	relay.Negentropy = true
	relay.QueryEvents = append(relay.QueryEvents, func(context.Context, nostr.Filter) (chan *nostr.Event, error) {
		all := make(chan *nostr.Event, len(events))
		for _, e := range events {
			all <- e
		}
		close(all)
		return all, nil
	})
	return relaytest.Serve(t, relay)
}

func TestReconcileFindsTheDifference(t *testing.T) {
	all, none := func(int) bool { return true }, func(int) bool { return false }
	for name, tc := range map[string]struct{ local, remote func(int) bool }{
		"equal":       {all, all},
		"both empty":  {none, none},
		"empty here":  {none, all},
		"empty there": {all, none},
		"interleaved": {func(i int) bool { return i%3 != 0 }, func(i int) bool { return i%7 != 0 }},
		"two halves":  {func(i int) bool { return i < n/2+9 }, func(i int) bool { return i >= n/2 }},
	} {
		t.Run(name, func(t *testing.T) {
			c := connect(t, stockKhatru(t, numbered(tc.remote)))
			got, err := c.Reconcile(t.Context(), nostr.Filter{}, storage(numbered(tc.local)))
			if err != nil {
				t.Fatal(err)
			}
			onlyLocal := sortedIDs(numbered(func(i int) bool { return tc.local(i) && !tc.remote(i) }))
			onlyRemote := sortedIDs(numbered(func(i int) bool { return tc.remote(i) && !tc.local(i) }))
			slices.Sort(got.OnlyLocal)
			slices.Sort(got.OnlyRemote)
			if !slices.Equal(got.OnlyLocal, onlyLocal) || !slices.Equal(got.OnlyRemote, onlyRemote) {
				t.Errorf("got %d and %d ids, want %d and %d", len(got.OnlyLocal), len(got.OnlyRemote), len(onlyLocal), len(onlyRemote))
			}
		})
	}
}

func TestReconcileSurvivesABadRelay(t *testing.T) {
	for want, answer := range map[string][]any{
		"refused: blocked: too many": {"NEG-ERR", "blocked: too many"},
		"refused: closed: timeout":   {"NEG-ERROR", "closed: timeout"},
		"middle of a range":          {"NEG-MSG", "61000002ffffffff7f"},
		"too large":                  {"NEG-MSG", "6100ffffffffffffffffff7f"},
		"in hex":                     {"NEG-MSG", 7},
		"unsupported negentropy":     {"NEG-MSG", "62"},
	} {
		c := connect(t, relaytest.Start(t, on("NEG-OPEN", func(c *relaytest.Client, id string) { c.Send(answer[0], id, answer[1]) })))
		_, err := c.Reconcile(t.Context(), nostr.Filter{}, storage(nil))
		wantError(t, err, want)
	}
}

func TestReconcileWaitsForASessionThatIsRegisteredLate(t *testing.T) {
	misses := 0
	c := connect(t, relaytest.Start(t, func(c *relaytest.Client, m relaytest.Message) {
		switch {
		case m.Label == "NEG-OPEN":
			c.Send("NEG-MSG", m.ID, "61000001"+strings.Repeat("ab", 16)) // A fingerprint that differs.
		case m.Label != "NEG-MSG":
		case misses < 2:
			misses++
			c.Send("NEG-ERROR", m.ID, "CLOSED")
		default:
			c.Send("NEG-MSG", m.ID, "6100000201"+strings.Repeat("cd", 32)) // The one id.
		}
	}))
	got, err := c.Reconcile(t.Context(), nostr.Filter{}, storage(nil))
	if err != nil || !slices.Equal(got.OnlyRemote, []string{strings.Repeat("cd", 32)}) {
		t.Errorf("got %+v (%v)", got, err)
	}
}

func TestReconcileNamesARelayWithoutNegentropy(t *testing.T) {
	c := connect(t, relaytest.Start(t, func(*relaytest.Client, relaytest.Message) {}))
	c.answerTimeout = 20 * time.Millisecond
	_, err := c.Reconcile(t.Context(), nostr.Filter{}, storage(nil))
	wantError(t, err, "may not support negentropy")
}
