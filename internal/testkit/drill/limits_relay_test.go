//go:build drill

package drill

import (
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

var relayLimits = []limit{
	{name: "--max-limit", flags: noRateLimit, try: func(x *limitTest) {
		s := x.connect(relayURL)
		s.seed(x.limitValue + 1)
		x.checkTruncation(func(n int) int { return s.countStored(fmt.Sprintf(`{"limit":%d}`, n)) })
	}},
	{name: "--default-limit", try: func(x *limitTest) {
		s := x.connect(relayURL)
		s.seed(x.limitValue - 1)
		x.checkTruncation(func(int) int { s.seed(1); return s.countStored(`{}`) })
	}},
	{name: "--max-message", refusal: `^\["(OK|CLOSED)".*"invalid:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkSize(func(n int) error { return s.try(x.sizedEvent(1, n)) })
		x.checkSize(func(n int) error { return s.try(padded(`["REQ","s",{"limit":0}`, n-1) + "]") })
	}},
	{name: "One over twice the size also ends the connection", fixed: 1 << 20, refusal: "StatusMessageTooBig|reset|EOF", try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkSize(func(n int) error {
			wantText(x.T, fmt.Sprint(s.try(x.sizedEvent(1, n))), "(--max-message)")
			return s.try(`["COUNT","s",{}]`)
		})
	}},
	{name: "--max-event-tags", refusal: `^\["OK".*"invalid:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkSize(func(n int) error { return s.publish(x.key, nostr.Event{Kind: 1, Tags: tags(n, "t", "%d")}) })
	}},
	{name: "--max-subscriptions", refusal: `^\["CLOSED".*"blocked:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkCount(func(i int) error { return s.try(fmt.Sprintf(`["REQ","%d",{}]`, i)) })
		x.wantAccepted(s.try(`["REQ","0",{"kinds":[1]}]`))
		s.send(`["CLOSE","0"]`)
		x.wantAccepted(s.try(`["REQ","another",{}]`))
	}},
	{name: "--max-subscribed", refusal: `^\["CLOSED".*"blocked:`, try: func(x *limitTest) {
		x.checkSize(func(n int) error {
			// Each has 4096 short values, which count as 256 KiB.
			s := x.connect(relayURL)
			for ; n > 512<<10; n -= 256 << 10 {
				x.wantAccepted(s.try(fmt.Sprintf(`["REQ","%d",{"#t":[%s]}]`, n, numbered(4096, `"%d"`, ","))))
			}
			return s.try(padded(`["REQ","last",{}`, n-1) + "]")
		})
		s := x.connect(relayURL)
		for i := range 9 { // Closing a subscription frees its share of the limit.
			x.wantAccepted(s.try(padded(fmt.Sprintf(`["REQ","%d",{}`, i), 512<<10-1) + "]"))
			s.send(fmt.Sprintf(`["CLOSE","%d"]`, i))
		}
	}},
	{name: "--max-filters", refusal: `^\["CLOSED".*"invalid:`, try: checkFilterSize(func(n int) string { return numbered(n, `{"kinds":[%d]}`, ",") })},
	{name: "--max-filter-values", refusal: `^\["CLOSED".*"invalid:`, try: checkFilterSize(func(n int) string {
		return `{"kinds":[1],"#t":["x"],"authors":[` + numbered(n-2, `"%064x"`, ",") + `]}`
	})},
	{name: "--max-search-words", refusal: `^\["CLOSED".*"invalid:`, try: checkFilterSize(func(n int) string { return `{"search":"` + numbered(n, "w%d", " ") + `"}` })},
	{name: "in a script without spaces, characters", fixed: 32, refusal: `\(--max-search-words\)`, try: checkFilterSize(func(n int) string {
		return `{"search":"` + strings.Repeat("東", n) + `"}`
	})},
	{name: "A subscription's id has at most 64 characters", fixed: 64, refusal: "64 characters", try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkSize(func(n int) error { return s.try(`["REQ","` + strings.Repeat("x", n) + `",{}]`) })
	}},
	{name: "--query-timeout", lowered: "2ms", flags: noRateLimit, refusal: `^\["CLOSED".*"error:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		s.seed(1000)
		for _, label := range []string{"REQ", "COUNT"} {
			x.retry("a small query finishes in time", func() error { return s.try(`["` + label + `","s",{"kinds":[7]}]`) })
			x.wantRefused(s.try(`["` + label + `","s",` + numbered(20, `{"since":%d,"limit":1000,"search":"note"}`, ",") + `]`))
		}
	}},
	{name: "--max-unsent", flags: noRateLimit, refusal: "StatusPolicyViolation", try: func(x *limitTest) {
		const size = 256 << 10
		fallBehind := func(bytes int) error {
			writer, slow := x.connect(relayURL), x.connect(relayURL)
			defer x.releaseAll()
			x.wantAccepted(slow.try(`["REQ","s",{}]`))
			for range bytes / size {
				// The subscription id and the frame header bring the delivered message up
				// to size.
				x.wantAccepted(writer.try(x.sizedEvent(20001, size-len(`"s",`)-10)))
			}
			for range bytes / size {
				if _, err := slow.next(); err != nil {
					return err
				}
			}
			return nil
		}
		x.wantAccepted(fallBehind(x.limitValue))
		// The kernel buffers a few more megabytes. The close reason comes last, and a busy
		// machine can miss it.
		x.retry("the close reason arrives", func() error {
			err := fallBehind(2 * x.limitValue)
			if err != nil && !strings.Contains(err.Error(), "close frame") {
				return err
			}
			x.wantRefused(err)
			return nil
		})
	}},
	{name: "--max-auth-keys", refusal: `^\["OK".*"restricted:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		s.send(`["REQ","s",{"kinds":[4,1]}]`)
		var challenge [2]string
		reply, err := s.next()
		x.wantAccepted(errors.Join(err, json.Unmarshal([]byte(reply), &challenge)))
		_, err = s.next() // The end of stored events.
		x.wantAccepted(err)
		x.checkCount(func(int) error {
			return s.try(encode("AUTH", testkit.NewKey(x).Sign(x, nostr.Event{Kind: 22242, Tags: nostr.Tags{{"relay", relayURL}, {"challenge", challenge[1]}}})))
		})
	}},
	{name: "--max-sync-events", lowered: "500", refusal: `^\["NEG-ERR".*"blocked:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		s.seed(x.limitValue - 1)
		x.checkSize(func(int) error { s.seed(1); return s.sync(0) })
	}},
	{name: "all sessions together hold twice as many", fixed: 2, flags: []string{"--max-sync-events", "1"}, refusal: `"rate-limited:.*\(--max-sync-events\)`, try: func(x *limitTest) {
		x.connect(relayURL).seed(1)
		x.checkCount(func(i int) error { return x.connect(relayURL).sync(i) })
	}},
	{name: "Up to 8 sessions per connection", fixed: 8, refusal: `"blocked: 8 negentropy sessions`, try: func(x *limitTest) { x.checkCount(x.connect(relayURL).sync) }},
	{name: "--max-connections", lowered: "1000", flags: noRateLimit, refusal: "^503", try: func(x *limitTest) { x.fillSockets(relayURL) }},
	{name: "--connections-per-address", refusal: "^429", try: func(x *limitTest) { x.fillSockets(relayURL) }},
	{name: "--events-per-minute", lowered: "6", refusal: `^\["OK".*"rate-limited:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkRate(x.limitValue, time.Minute, func() error { return s.publish(testkit.NewKey(x), nostr.Event{Kind: 1}) })
	}},
	{name: "plus one for each 8 KiB and each 100 tags", fixed: 2, flags: []string{"--events-per-minute", "6"}, refusal: `\(--events-per-minute\)`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkRate(x.limitValue, time.Minute, func() error {
			return s.publish(testkit.NewKey(x), nostr.Event{Kind: 1, Content: padded("", 8<<10), Tags: tags(100, "t", "%d")})
		})
	}},
	{name: "--key-events-per-minute", lowered: "6", refusal: `^\["OK".*"rate-limited:`, try: func(x *limitTest) {
		s := x.connect(relayURL)
		x.checkRate(x.limitValue, time.Minute, func() error { return s.publish(x.key, nostr.Event{Kind: 1, Content: rand.Text()}) })
	}},
	{name: "--requests-per-minute", lowered: "6", refusal: `^429|"rate-limited:`, try: func(x *limitTest) {
		var s socket
		x.checkRate(x.limitValue, time.Minute, func() (err error) {
			if s.Conn == nil {
				s, err = x.dial(relayURL)
				return err
			}
			return s.try(`["REQ","s",{}]`)
		})
	}},
}

// checkFilterSize tests a limit on filters with both REQ and COUNT.
func checkFilterSize(filters func(n int) string) func(*limitTest) {
	return func(x *limitTest) {
		s := x.connect(relayURL)
		for _, label := range []string{"REQ", "COUNT"} {
			x.checkSize(func(n int) error { return s.try(`["` + label + `","s",` + filters(n) + `]`) })
		}
	}
}

// sizedEvent is an EVENT message of exactly that many bytes.
func (x *limitTest) sizedEvent(kind, size int, tags ...nostr.Tag) string {
	message := func(content string) string {
		return encode("EVENT", x.key.Sign(x, nostr.Event{Kind: kind, Tags: tags, Content: content}))
	}
	return message(padded(rand.Text(), size-len(message(""))))
}

// sync opens a negentropy session, as a client that has nothing.
func (s socket) sync(id int) error {
	return s.try(fmt.Sprintf(`["NEG-OPEN","%d",{},"6100000200"]`, id))
}
