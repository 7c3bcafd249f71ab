//go:build drill

package drill

import (
	"errors"
	"fmt"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient/relaytest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// A key that cannot be looked up is resolved from what is stored, so these refuse nothing.
var upstreamLimits = []limit{
	{name: "--upstream-keys", lowered: "3", try: func(x *trial) {
		var subscribed sync.Map
		s := x.connect(relayURL)
		keys := make([]string, x.most+1)
		for i := range keys {
			key := testkit.NewKey(x)
			keys[i] = key.Hex()
			x.accepted(s.publish(key, nostr.Event{Kind: 3}))
		}
		x.upstream(func(c *relaytest.Client, m relaytest.Message) {
			subscribed.Store(fmt.Sprint(m.Filter.Authors), true)
			c.Send("EOSE", m.ID)
		})
		for _, asked := range [][]string{keys[:x.most], keys[1:]} {
			for _, key := range asked {
				x.resolve(key)
			}
			x.await(x.T, "a subscription to the keys asked for last", func() bool {
				_, found := subscribed.Load(fmt.Sprint(slices.Sorted(slices.Values(asked))))
				return found
			})
		}
	}},
	{name: "name 1,000 keys each", fixed: 1000, flags: unrated, try: func(x *trial) {
		s := x.connect(relayURL)
		s.seedBy(x.most+1, func(int) *nostr.Event { return testkit.NewKey(x).Sign(x, nostr.Event{Content: "{}"}) })
		sizes := make(chan int, x.most)
		x.upstream(func(c *relaytest.Client, m relaytest.Message) {
			sizes <- len(m.Filter.Authors)
			c.Send("EOSE", m.ID)
		})
		x.await(x.T, "two subscriptions", func() bool { return len(sizes) >= 2 })
		if first, second := <-sizes, <-sizes; first != x.most || second != 1 {
			x.Fatalf("they name %d and %d keys", first, second)
		}
	}},
	{name: "--upstream-rate", lowered: "1", flags: []string{"--upstream-timeout", "1m"}, refusal: "not looked up", mute: true, try: func(x *trial) {
		var asked sync.Map
		x.upstream(func(c *relaytest.Client, m relaytest.Message) {
			for _, author := range m.Filter.Authors {
				asked.Store(author, true)
			}
			c.Send("EOSE", m.ID)
		})
		x.rate(10*x.most, 10*time.Second, func() error {
			key := testkit.NewKey(x).Hex()
			x.resolve(key)
			if _, ok := asked.Load(key); !ok {
				return errors.New("not looked up")
			}
			return nil
		})
	}},
	{name: "--upstream-timeout", lowered: "1s", refusal: "resolved without", mute: true, try: func(x *trial) {
		x.upstream(func(*relaytest.Client, relaytest.Message) {})
		x.lasts(0, func() error {
			x.resolve(testkit.NewKey(x).Hex())
			return errors.New("resolved without the relay")
		})
	}},
}

// upstream restarts the server with a relay whose answers to REQ are scripted.
func (x *trial) upstream(answer func(*relaytest.Client, relaytest.Message)) {
	x.letGo()
	x.restart("--upstream", relaytest.Start(x, func(c *relaytest.Client, m relaytest.Message) {
		if m.Label == "REQ" {
			answer(c, m)
		}
	}))
}

func (x *trial) resolve(key string) (document struct{ Follows, Service []any }) {
	x.Helper()
	x.get(didresolver.Path+key+".json", "*/*").Want(http.StatusOK, key).Decode(&document)
	return document
}
