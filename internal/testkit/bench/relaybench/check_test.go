package relaybench

import (
	"io"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient/relaytest"
	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

var testRig = &rig.Rig{Log: io.Discard}

func testPosts(t *testing.T, seed uint64) (*corpus, []post) {
	t.Helper()
	source, err := newCorpus(seed, MinEvents)
	if err != nil {
		t.Fatal(err)
	}
	posts, err := source.take(MinEvents)
	if err != nil {
		t.Fatal(err)
	}
	return source, posts
}

// scan answers a filter with go-nostr's matcher, which shares nothing with the model.
func scan(posts []post, f nostr.Filter) (events []*nostr.Event) {
	for _, p := range slices.Backward(posts) {
		if f.Matches(p.Event) && (f.Limit == 0 || len(events) < f.Limit) {
			events = append(events, p.Event)
		}
	}
	return events
}

func scripted(t *testing.T, script func(*relaytest.Client, relaytest.Message)) *rig.Server {
	t.Helper()
	return &rig.Server{Name: "scripted", URL: relaytest.Start(t, script)}
}

func expect(t *testing.T, err error, want string) {
	t.Helper()
	if (err == nil) != (want == "") || err != nil && !strings.Contains(err.Error(), want) {
		t.Errorf("error = %v, want %q", err, want)
	}
}

// A tamperFunc changes the rows of an answer.
type tamperFunc func([]*nostr.Event) []*nostr.Event

func unchanged(rows []*nostr.Event) []*nostr.Event { return rows }

func TestWorkloadsCheckTheAnswers(t *testing.T) {
	source, posts := testPosts(t, 1)
	t.Run("seed", func(t *testing.T) {
		_, again := testPosts(t, 1)
		if !slices.EqualFunc(posts, again, func(a, b post) bool { return a.Content == b.Content && a.PubKey == b.PubKey }) {
			t.Error("one seed gave two corpora")
		}
	})
	t.Run("ingest", func(t *testing.T) { testIngest(t, posts[:600]) })
	t.Run("queries", func(t *testing.T) { testQueries(t, source.authors, posts) })
	t.Run("fan-out", func(t *testing.T) { testFanout(t, source.authors, posts[len(posts)-200:]) })
}

func testIngest(t *testing.T, posts []post) {
	for want, answer := range map[string][]any{"": {true, ""}, "blocked": {false, "blocked: no"}, "--seed": {true, "duplicate: seen"}} {
		server := scripted(t, func(c *relaytest.Client, m relaytest.Message) {
			if m.ID == posts[len(posts)-1].ID {
				c.Send("OK", m.ID, answer[0], answer[1])
			} else {
				c.Send("OK", m.ID, true, "")
			}
		})
		_, err := measureIngest(t.Context(), testRig, server, ingest, posts)
		expect(t, err, want)
	}
}

func testQueries(t *testing.T, authors []string, posts []post) {
	ask := func(kind queryKind, change tamperFunc) error {
		server := scripted(t, func(c *relaytest.Client, m relaytest.Message) {
			if m.Label == "REQ" {
				for _, e := range change(scan(posts, m.Filter)) {
					c.Send("EVENT", m.ID, e)
				}
				c.Send("EOSE", m.ID)
			}
		})
		kind.variety = 3 * readers
		queries := kind.queries(newFilterMaker(1, authors, posts), newModel(posts))
		_, err := queryRun{server: server, queries: queries}.measure(t.Context(), testRig, 10*time.Millisecond)
		return err
	}
	for _, kind := range queryKinds {
		expect(t, ask(kind, unchanged), "")
	}
	byID := queryKinds[0]
	expect(t, ask(byID, func([]*nostr.Event) []*nostr.Event { return nil }), "wrong rows")
	expect(t, ask(byID, func(rows []*nostr.Event) []*nostr.Event { return append(rows, rows...) }), "wrong rows")
	expect(t, ask(byID, func(rows []*nostr.Event) []*nostr.Event {
		altered := *rows[0]
		altered.Content += "!"
		return []*nostr.Event{&altered}
	}), "wrong row for")
}

func testFanout(t *testing.T, authors []string, posts []post) {
	byID := map[string]*nostr.Event{}
	for _, p := range posts {
		byID[p.ID] = p.Event
	}
	for copies, want := range map[int]string{1: "", 2: "deliver"} {
		var mu sync.Mutex
		var deliveries []func(*nostr.Event)
		server := scripted(t, func(c *relaytest.Client, m relaytest.Message) {
			mu.Lock()
			defer mu.Unlock()
			if m.Label == "REQ" {
				deliveries = append(deliveries, func(e *nostr.Event) {
					for n := 0; n < copies && m.Filter.Matches(e); n++ {
						c.Send("EVENT", m.ID, e)
					}
				})
				c.Send("EOSE", m.ID)
				return
			}
			for _, deliver := range deliveries {
				deliver(byID[m.ID])
			}
			c.Send("OK", m.ID, true, "")
		})
		result, err := measureFanout(t.Context(), testRig, server, posts, newListeners(newFilterMaker(1, authors, posts), 3))
		if expect(t, err, want); result.Count == 0 {
			t.Error("no event matched a subscription")
		}
	}
}
