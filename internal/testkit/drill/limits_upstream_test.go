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

// A key that cannot be looked up is resolved from stored events, so these limits cause no
// refusals.
var upstreamLimits = []limit{
	{name: "--upstream-keys", lowered: "3", try: func(x *limitTest) {
		var subscribed sync.Map
		s := x.connect(relayURL)
		keys := make([]string, x.limitValue+1)
		for i := range keys {
			key := testkit.NewKey(x)
			keys[i] = key.Hex()
			x.wantAccepted(s.publish(key, nostr.Event{Kind: 3}))
		}
		x.upstream(func(c *relaytest.Client, m relaytest.Message) {
			subscribed.Store(fmt.Sprint(m.Filter.Authors), true)
			c.Send("EOSE", m.ID)
		})
		for _, asked := range [][]string{keys[:x.limitValue], keys[1:]} {
			for _, key := range asked {
				x.resolve(key)
			}
			x.await(x.T, "it subscribes to the most recently requested keys", func() bool {
				_, found := subscribed.Load(fmt.Sprint(slices.Sorted(slices.Values(asked))))
				return found
			})
		}
	}},
	{name: "name 1,000 keys each", fixed: 1000, flags: noRateLimit, try: func(x *limitTest) {
		s := x.connect(relayURL)
		s.seedBy(x.limitValue+1, func(int) *nostr.Event { return testkit.NewKey(x).Sign(x, nostr.Event{Content: "{}"}) })
		sizes := make(chan int, x.limitValue)
		x.upstream(func(c *relaytest.Client, m relaytest.Message) {
			sizes <- len(m.Filter.Authors)
			c.Send("EOSE", m.ID)
		})
		x.await(x.T, "there are two subscriptions", func() bool { return len(sizes) >= 2 })
		if first, second := <-sizes, <-sizes; first != x.limitValue || second != 1 {
			x.Fatalf("they name %d and %d keys", first, second)
		}
	}},
	{name: "--upstream-rate", lowered: "1", flags: []string{"--upstream-timeout", "1m"}, refusal: "not looked up", omitsFlag: true, try: func(x *limitTest) {
		var asked sync.Map
		x.upstream(func(c *relaytest.Client, m relaytest.Message) {
			for _, author := range m.Filter.Authors {
				asked.Store(author, true)
			}
			c.Send("EOSE", m.ID)
		})
		x.checkRate(10*x.limitValue, 10*time.Second, func() error {
			key := testkit.NewKey(x).Hex()
			x.resolve(key)
			if _, ok := asked.Load(key); !ok {
				return errors.New("not looked up")
			}
			return nil
		})
	}},
	{name: "--upstream-timeout", lowered: "1s", refusal: "resolved without", omitsFlag: true, try: func(x *limitTest) {
		x.upstream(func(*relaytest.Client, relaytest.Message) {})
		x.checkTimeout(0, func() error {
			x.resolve(testkit.NewKey(x).Hex())
			return errors.New("resolved without the relay")
		})
	}},
}

// upstream restarts the server with a relay whose answers to REQ are scripted.
func (x *limitTest) upstream(answer func(*relaytest.Client, relaytest.Message)) {
	x.releaseAll()
	x.restart("--upstream", relaytest.Start(x, func(c *relaytest.Client, m relaytest.Message) {
		if m.Label == "REQ" {
			answer(c, m)
		}
	}))
}

func (x *limitTest) resolve(key string) (document struct{ Follows, Service []any }) {
	x.Helper()
	x.get(didresolver.Path+key+".json", "*/*").Want(http.StatusOK, key).Decode(&document)
	return document
}
