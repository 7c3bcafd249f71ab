package upstream

import (
	"errors"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient/relaytest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func silent(*relaytest.Client, relaytest.Message) {}

func TestFetchCopiesTheThreeKinds(t *testing.T) {
	alice, store := testkit.NewKey(t), newMemory()
	wanted := []*nostr.Event{event(t, alice, 0, 20), event(t, alice, 3, 20), event(t, alice, 10002, 20)}
	r := startRemote(t, event(t, alice, 0, 10), event(t, alice, 1, 10), event(t, testkit.NewKey(t), 0, 10))
	r.publish(wanted...)

	mustFetch(t, start(t, store, nil, r.url), alice.Public)
	for _, e := range wanted {
		if !store.holds(e) {
			t.Errorf("kind %d was not stored when Fetch returned", e.Kind)
		}
	}
	if store.size() != len(wanted) {
		t.Errorf("%d events are stored", store.size())
	}
}

func TestOnlyWhatTheKeySignedIsStored(t *testing.T) {
	alice, store := testkit.NewKey(t), newMemory()
	forged, borrowed, good := event(t, alice, 0, 10), event(t, testkit.NewKey(t), 0, 10), event(t, alice, 3, 10)
	forged.Content = `{"alsoKnownAs":"https://mallory.example/#me"}`
	forged.ID = forged.GetID()
	borrowed.PubKey = alice.Hex()
	answers := []any{
		forged, borrowed, "not an event", event(t, testkit.NewKey(t), 0, 10), event(t, alice, 1, 10),
		event(t, alice, 10002, 10, nostr.Tag{"-"}), good,
	}
	url := relaytest.Start(t, func(c *relaytest.Client, m relaytest.Message) {
		for _, answer := range answers {
			c.Send("EVENT", m.ID, answer)
		}
		c.Send("EOSE", m.ID)
	})
	mustFetch(t, start(t, store, nil, url), alice.Public)
	if !store.holds(good) || store.size() != 1 {
		t.Errorf("%d events are stored, want only the follow list", store.size())
	}
}

func TestAMissIsAskedOnceAndNotFollowed(t *testing.T) {
	nobody, r := testkit.NewKey(t), startRemote(t)
	x := start(t, newMemory(), nil, r.url, r.url)
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			if err := x.Fetch(t.Context(), nobody.Public); err != nil {
				t.Error(err)
			}
		})
	}
	callers.Wait()
	mustFetch(t, x, nobody.Public)
	if r.requestCount() != 1 || x.known.Len() != 0 {
		t.Errorf("%d requests and %d keys followed, want 1 and 0", r.requestCount(), x.known.Len())
	}
}

func TestLookupsAreRateLimited(t *testing.T) {
	r := startRemote(t)
	x := start(t, newMemory(), nil, r.url)
	x.limiter.SetBurst(2)
	x.limiter.SetLimit(1e-6)
	mustFetch(t, x, testkit.NewKey(t).Public)
	mustFetch(t, x, testkit.NewKey(t).Public)
	late := testkit.NewKey(t)
	if err := x.Fetch(t.Context(), late.Public); !errors.Is(err, fetch.ErrBusy) || !strings.Contains(err.Error(), "--upstream-rate") || r.requestCount() != 2 {
		t.Fatalf("error = %v after %d requests", err, r.requestCount())
	}
	x.limiter.SetLimit(1e12)
	mustFetch(t, x, late.Public) // the refusal was not cached
}

func TestNoAnswerIsAnErrorAndNotAMiss(t *testing.T) {
	down := startRemote(t)
	down.down.Store(true)
	for want, url := range map[string]string{
		"--upstream-timeout": relaytest.Start(t, silent),
		"503":                down.url,
		"auth-required":      relaytest.Start(t, func(c *relaytest.Client, m relaytest.Message) { c.Send("CLOSED", m.ID, "auth-required: who?") }),
		"more events": relaytest.Start(t, func(c *relaytest.Client, m relaytest.Message) {
			for range 100 {
				c.Send("EVENT", m.ID, "junk")
			}
		}),
	} {
		x := start(t, newMemory(), func(o *Options) {
			if want == "--upstream-timeout" {
				o.Timeout = 50 * time.Millisecond
			}
		}, url)
		if err := x.Fetch(t.Context(), testkit.NewKey(t).Public); err == nil || !strings.Contains(err.Error(), want) {
			t.Errorf("error = %v, want %q", err, want)
		}
	}
}

func TestASilentRelayHoldsNobodyUp(t *testing.T) {
	alice, bob, store := testkit.NewKey(t), testkit.NewKey(t), newMemory()
	profile, mute := event(t, alice, 0, 10), relaytest.Start(t, silent)
	never := func(o *Options) { o.Timeout = time.Hour }
	mustFetch(t, start(t, store, never, mute, startRemote(t, profile).url), alice.Public)
	if !store.holds(profile) {
		t.Error("the other relay's answer was not stored")
	}
	_ = store.Add(t.Context(), event(t, bob, 3, 10))
	mustFetch(t, start(t, store, never, mute), bob.Public)
}
