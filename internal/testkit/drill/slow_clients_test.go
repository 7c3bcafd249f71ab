//go:build drill

package drill

import (
	"fmt"
	"net/http"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// Rate limits are off, as if the clients came from many addresses.
func TestOthersAreServedAmongSlowClientsAndFreshKeys(t *testing.T) {
	addr, _ := freeAddr()
	x := &limitTest{T: t, data: t.TempDir(), key: testkit.NewKey(t)}
	x.restart("--rate-limit", "off", "--metrics-listen", addr, "--fetch-timeout", "2s", "--transfer-stall", "1h")
	defer x.releaseAll()
	users := signUpUsers(t, x.server, 2)
	x.stallHTTP()
	x.stallSockets()

	stop := startLoad(t, x.server, users, 10*time.Millisecond)
	x.sendStrangers()
	x.publishByFreshKeys()
	awaitWrites(t, x.server, users, 50)
	stop()
	wantKept(t, x.server, snapshotAcked(users))
	x.wantOthersServed()

	scrape := (&servertest.Server{URL: "http://" + addr, Addr: addr}).Do(t, request{URL: "/metrics"}).Body
	for series, least := range map[string]float64{
		"nostrpod_http_requests_under_way": 330, `nostrpod_http_requests_total{code="403"}`: 1, "nostrpod_db_commits_total": 10, "nostrpod_relay_events_stored_total": 2000,
	} {
		if got := metric(t, scrape, series); got < least {
			t.Errorf("%s is %v", series, got)
		}
	}
	t.Logf("%.0f MiB resident", metric(t, scrape, "process_resident_memory_bytes")/(1<<20))
	for _, path := range []string{"/metrics", "/debug/pprof/"} {
		if got := x.Do(t, request{URL: path}); got.Status == http.StatusOK {
			t.Errorf("%s is public", path)
		}
	}
}

// stallHTTP leaves headers and uploads half sent, and downloads unread.
func (x *limitTest) stallHTTP() {
	x.wantAccepted(x.put("public/large", plain, padded("", 16<<20)))
	for text, count := range map[string]int{
		"GET / HTTP/1.1\r\nHo":                                300,
		rawUpload(100_000) + "x":                              300,
		"GET /alice/public/large HTTP/1.1\r\nHost: x\r\n\r\n": 30,
	} {
		for range count {
			x.dialRaw(x.Addr, text)
		}
	}
}

// stallSockets leaves WebSocket messages half sent, and leaves more events and replies
// unread than the kernel's buffers hold.
func (x *limitTest) stallSockets() {
	writer := x.connect(relayURL)
	for range 20 {
		x.wantAccepted(writer.try(x.sizedEvent(7, 500_000)))
	}
	for range 10 {
		x.connect(relayURL).send(`["REQ","stored",{}]`)
		x.wantAccepted(x.connect(relayURL).try(`["REQ","live",{"limit":0}]`))
	}
	for range 20 {
		x.wantAccepted(writer.try(x.sizedEvent(20001, 500_000)))
	}
	for range 100 {
		message := testkit.Must(x.connect(relayURL).Writer(x.Context(), websocket.MessageText))
		testkit.Must(fmt.Fprint(message, padded(`["EVENT",`, 100_000)))
	}
	for range 3 {
		nonReader := x.legacySocket()
		go func() {
			// Each refusal echoes its URL.
			for nonReader.Write(x.Context(), websocket.MessageText, []byte("sub "+strings.Repeat("x", 15_000))) == nil {
				continue
			}
		}()
	}
}

// sendStrangers sends requests from fresh keys, which name WebIDs on a host that answers
// very slowly or redirects in a loop.
func (x *limitTest) sendStrangers() {
	var circles, trickles atomic.Int64
	host := x.remoteHost(turtle, func(w http.ResponseWriter, r *http.Request) {
		if numberIn(r)%2 == 0 {
			circles.Add(1)
			http.Redirect(w, r, r.URL.Path, http.StatusFound)
		} else {
			trickles.Add(1)
			trickle(w, r)
		}
	})
	strangers := make([]rawConn, 600)
	for i := range strangers {
		strangers[i] = x.dialRaw(x.Addr, x.asStranger(fmt.Sprint(host, "/", i)))
	}
	for _, stranger := range strangers {
		if err := ignoreForbidden(stranger.answer()); err != nil {
			x.wantProblem(err, http.StatusServiceUnavailable, "--max-fetches")
		}
	}
	if circles.Load() == 0 || trickles.Load() == 0 {
		x.Fatalf("the host saw %d circles and %d trickles", circles.Load(), trickles.Load())
	}
}

// publishByFreshKeys also asks for each key's DID document.
func (x *limitTest) publishByFreshKeys() {
	sockets := make([]socket, 8)
	for i := range sockets {
		sockets[i] = x.connect(relayURL)
	}
	x.wantAccepted(concurrently(len(sockets), len(sockets), func(i int) (err error) {
		for n := 0; n < 250 && err == nil; n++ {
			key := testkit.NewKey(x)
			err = sockets[i].publish(key, nostr.Event{Content: `{"name": "fresh"}`})
			x.resolve(key.Hex())
		}
		return err
	}))
}
