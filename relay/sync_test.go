package relay

import (
	"fmt"
	"slices"
	"strconv"
	"strings"
	"sync"
	"testing"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip77/negentropy"
	"github.com/nbd-wtf/go-nostr/nip77/negentropy/storage/vector"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

// emptySet is the first message of a client that has no events.
const emptySet = "6100000200"

// compare reconciles by using go-nostr's client, and returns the sorted ids that only
// one side has.
func (c *client) compare(filter string, held ...*nostr.Event) (onlyOurs, onlyTheirs []string) {
	c.t.Helper()
	ours := vector.New()
	for _, e := range held {
		ours.Insert(e.CreatedAt, e.ID)
	}
	ours.Seal()
	neg := negentropy.New(ours, 0)
	var collectors sync.WaitGroup
	for list, ids := range map[*[]string]chan string{&onlyOurs: neg.Haves, &onlyTheirs: neg.HaveNots} {
		collectors.Go(func() {
			for id := range ids {
				*list = append(*list, id)
			}
			// A range that did not fit in a frame is reported again.
			*list = slices.Compact(slices.Sorted(slices.Values(*list)))
		})
	}
	c.send("NEG-OPEN", "sync", raw(filter), neg.Start())
	for {
		next, err := neg.Reconcile(c.expect("NEG-MSG", "sync").text(2))
		must(c.t, err)
		if next == "" {
			break
		}
		c.send("NEG-MSG", "sync", next)
	}
	c.send("NEG-CLOSE", "sync")
	collectors.Wait()
	return onlyOurs, onlyTheirs
}

// reconcile returns all ids that the relay has for a filter.
func (c *client) reconcile(filter string) []string {
	c.t.Helper()
	_, ids := c.compare(filter)
	return ids
}

// unsigned makes events for the store, which does not verify them.
func unsigned(n int, shape func(i int, e *nostr.Event)) (events []*nostr.Event) {
	for i := range n {
		e := &nostr.Event{PubKey: strings.Repeat("a", 64), Sig: strings.Repeat("0", 128), Kind: 1, Content: strconv.Itoa(i)}
		if shape(i, e); e.ID == "" {
			e.ID = e.GetID()
		}
		events = append(events, e)
	}
	return events
}

func TestSyncFindsWhatEachSideLacks(t *testing.T) {
	s := start(t)
	all := unsigned(7000, func(i int, e *nostr.Event) { e.CreatedAt = nostr.Timestamp(i / 7) })
	s.seed(all[:6000]...)
	held := slices.Concat(all[:1000], all[1003:3000], all[5500:])
	ours, theirs := s.connect().compare(`{"kinds":[1]}`, held...)
	if want := slices.Sorted(slices.Values(idsOf(all[6000:]...))); !slices.Equal(ours, want) {
		t.Errorf("the relay lacks %d events, want %d", len(ours), len(want))
	}
	if want := slices.Sorted(slices.Values(idsOf(slices.Concat(all[1000:1003], all[3000:5500])...))); !slices.Equal(theirs, want) {
		t.Errorf("the client lacks %d events, want %d", len(theirs), len(want))
	}
	if n := len(s.connect().reconcile(`{}`)); n != 6000 {
		t.Errorf("a sync from nothing found %d of 6000 events", n)
	}
}

func TestSyncRefusals(t *testing.T) {
	c := start(t).connect()
	for _, tc := range []struct{ message, reason string }{
		{`["NEG-MSG","s","61"]`, "closed:"},
		{`["NEG-OPEN","s",{},"zz"]`, "invalid:"},
		{`["NEG-OPEN","s",{},""]`, "invalid:"},
		{`["NEG-OPEN","s",{},"61000002ffffffffff7f"]`, "invalid:"}, // claims to hold 2^42 ids
		{`["NEG-OPEN","s",{"since":0.5},"61"]`, "invalid: since"},
		{`["NEG-OPEN","s",{}]`, "invalid: missing"},
	} {
		c.write(tc.message)
		c.expect("NEG-ERR", "s", tc.reason)
	}
	c.send("NEG-OPEN", "s", raw(`{}`), "62")
	c.expect("NEG-MSG", "s", "61") // the version that the relay speaks
	c.send("NEG-MSG", "s", "6100")
	c.expect("NEG-ERR", "s", "invalid:")
	c.send("NEG-MSG", "s", emptySet)
	c.expect("NEG-ERR", "s", "closed:")
}

func TestSyncSessionsAreBounded(t *testing.T) {
	s := start(t, func(o *Options) { o.Limits.SyncEvents = 10 })
	s.seed(unsigned(11, func(i int, e *nostr.Event) { e.CreatedAt = nostr.Timestamp(i) })...)
	c := s.connect()
	open := func(id, filter string, want ...string) {
		t.Helper()
		c.send("NEG-OPEN", id, raw(filter), emptySet)
		c.expect(slices.Insert(want, 1, id)...)
	}
	open("all", `{}`, "NEG-ERR", "blocked: --max-sync-events")
	open("a", `{"since":1}`, "NEG-MSG")
	open("b", `{"since":1}`, "NEG-MSG")
	open("b", `{"since":1}`, "NEG-MSG")
	open("c", `{"since":1}`, "NEG-ERR", "rate-limited: --max-sync-events")
	for i := 2; i < maxSyncs; i++ {
		open(fmt.Sprint(i), `{"kinds":[7]}`, "NEG-MSG")
	}
	open("more", `{"kinds":[7]}`, "NEG-ERR", "blocked: sessions")
	c.conn.Close()
	testkit.Eventually(t, "the sessions were released", func() bool { return s.syncedEvents.Load() == 0 })
}
