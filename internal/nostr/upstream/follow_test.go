package upstream

import (
	"crypto/sha256"
	"fmt"
	"slices"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestMembersAndKnownKeysAreKeptCurrent(t *testing.T) {
	member, stored, fetched, joiner := testkit.NewKey(t), testkit.NewKey(t), testkit.NewKey(t), testkit.NewKey(t)
	store := newMemory()
	store.members, store.recent = []didresolver.Key{member.Public}, []didresolver.Key{stored.Public}
	r := startRemote(t, event(t, member, 0, 10), event(t, member, 3, 10), event(t, stored, 0, 10), event(t, fetched, 0, 10), event(t, joiner, 0, 10))
	x := start(t, store, nil, r.url)
	testkit.Eventually(t, "the first events were copied", func() bool { return store.size() == 3 })

	mustFetch(t, x, fetched.Public)
	store.join(joiner.Public)
	testkit.Eventually(t, "all four keys were watched", func() bool {
		return store.size() == 5 && r.watched(member.Public, stored.Public, fetched.Public, joiner.Public)
	})
	for _, key := range []testkit.Key{member, stored, fetched, joiner} {
		update := event(t, key, 0, 20)
		r.publish(update)
		testkit.Eventually(t, "the live update was stored", func() bool { return store.holds(update) })
	}
}

func TestKeysAskedForLastStay(t *testing.T) {
	member, a, b, c := testkit.NewKey(t), testkit.NewKey(t), testkit.NewKey(t), testkit.NewKey(t)
	store := newMemory()
	store.join(member.Public)
	r := startRemote(t, event(t, a, 0, 10), event(t, b, 0, 10), event(t, c, 0, 10))
	x := start(t, store, func(o *Options) { o.Keys = 2 }, r.url)
	for _, key := range []testkit.Key{a, b, a, c} {
		mustFetch(t, x, key.Public)
	}
	testkit.Eventually(t, "b was dropped", func() bool { return r.watched(member.Public, a.Public, c.Public) })
}

func TestWhatWasMissedIsCaughtUp(t *testing.T) {
	for name, interrupt := range map[string]func(subscription){
		"connection cut":      func(s subscription) { s.client.Drop() },
		"subscription closed": func(s subscription) { s.client.Send("CLOSED", s.id, "error: shutting down") },
	} {
		t.Run(name, func(t *testing.T) {
			member, store := testkit.NewKey(t), newMemory()
			store.join(member.Public)
			r := startRemote(t, event(t, member, 0, 10), event(t, member, 3, 10))
			start(t, store, nil, r.url)
			testkit.Eventually(t, "the member was watched", func() bool { return store.size() == 2 && r.watched(member.Public) })

			// Two events are missed, because the new subscription itself returns the newest. Both
			// are dated before the outage, so a query with "since" would not find them.
			profile, follows := event(t, member, 0, 11), event(t, member, 3, 11)
			r.end(func(s subscription) {
				r.events = append(r.events, profile, follows)
				interrupt(s)
			})
			testkit.Eventually(t, "the missed events were copied", func() bool { return store.holds(profile) && store.holds(follows) })
		})
	}
}

func TestARelayThatComesBackIsUsed(t *testing.T) {
	member, store := testkit.NewKey(t), newMemory()
	store.join(member.Public)
	r := startRemote(t, event(t, member, 0, 10))
	r.down.Store(true)
	start(t, store, nil, r.url)
	testkit.Eventually(t, "several attempts were made", func() bool { return r.attempts.Load() > 3 })
	r.down.Store(false)
	testkit.Eventually(t, "the event was copied", func() bool { return store.size() == 1 })
}

func TestRetriesBackOff(t *testing.T) {
	p := New(Options{}).timing
	for failures, longest := range map[int]time.Duration{0: time.Second, 1: 2 * time.Second, 5: 32 * time.Second, 9: 5 * time.Minute, 1000: 5 * time.Minute} {
		if pause := p.retry(failures); pause < longest/2 || pause > longest {
			t.Errorf("after %d failures the pause is %v, want %v to %v", failures, pause, longest/2, longest)
		}
	}
}

// The scripted relay hangs up on a message above 128 KiB, as strfry does.
func TestThousandsOfKeysFitARelaysLimits(t *testing.T) {
	last, store := testkit.NewKey(t), newMemory()
	for i := range 2500 {
		store.join(sha256.Sum256(fmt.Append(nil, i)))
	}
	store.join(last.Public)
	members := slices.Clone(store.members)
	r := startRemote(t, event(t, last, 0, 10), event(t, last, 3, 10))
	start(t, store, nil, r.url)
	testkit.Eventually(t, "every key was watched", func() bool { return store.size() == 2 && r.watched(members...) })
	if r.attempts.Load() != 1 {
		t.Errorf("%d connections", r.attempts.Load())
	}
}
