//go:build drill

package drill

import (
	"flag"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"syscall"
	"testing"
	"time"

	"github.com/coder/websocket"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

var soakTime = flag.Duration("soak", 10*time.Minute, "how long TestSoak runs")

// leakMetrics must not grow by more than their slack between the second quarter of a soak
// and the last.
var leakMetrics = []struct {
	series string
	slack  float64
}{
	{"go_goroutines", 3},
	{"process_open_fds", 4},
	{"go_memstats_heap_alloc_bytes", 2 << 20},
	{"process_resident_memory_bytes", 16 << 20},
}

func TestSoak(t *testing.T) {
	const samples = 40
	addr, _ := freeAddr()
	data, monitor := t.TempDir(), &servertest.Server{URL: "http://" + addr, Addr: addr}
	// Small limits are reached early, so any growth after that is a leak.
	s := serve(t, data, "--metrics-listen", addr, "--pod-cache", "2MiB", "--retain-size", "1MiB")
	users := signUpUsers(t, s, 3)
	s.SignUp(t, "typist", nil)
	stop := startLoad(t, s, users, 100*time.Millisecond)

	var scrapes []string
	visits := 0
	for range samples {
		for until := time.Now().Add(*soakTime / samples); time.Now().Before(until); time.Sleep(150 * time.Millisecond) {
			visit(t, s, visits)
			visits++
		}
		monitor.Do(t, servertest.Request{URL: "/debug/pprof/heap?gc=1"}).Want(http.StatusOK)
		scrapes = append(scrapes, monitor.Do(t, servertest.Request{URL: "/metrics"}).Want(http.StatusOK).Body)
	}
	for i := range users {
		awaitWrites(t, s, users[i:i+1], 1) // Nobody's connection was dropped.
	}
	stop()
	t.Logf("%d acknowledged writes and %d visits in %s", acknowledged(users), visits, *soakTime)
	for _, level := range leakMetrics {
		var medians []float64
		for quarter := range slices.Chunk(scrapes, samples/4) {
			var values []float64
			for _, scrape := range quarter {
				values = append(values, metric(t, scrape, level.series))
			}
			slices.Sort(values)
			medians = append(medians, values[len(values)/2])
		}
		if t.Logf("%s by quarter: %.0f", level.series, medians); medians[3] > medians[1]+level.slack {
			t.Errorf("%s has grown", level.series)
		}
	}
	wantKept(t, s, snapshotAcked(users))
	if code := s.stop(t, syscall.SIGTERM); code != 0 {
		t.Errorf("the server ended with %d", code)
	}
	run(t, binary, "check", "--data", data)
}

// visit acts as a stranger with a fresh key, who reads, writes, subscribes and then
// disconnects abruptly.
func visit(t *testing.T, s server, n int) {
	t.Helper()
	key := testkit.NewKey(t)
	relay := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr))
	defer relay.Close()
	testkit.WantError(t, relay.Publish(t.Context(), key.Sign(t, nostr.Event{Content: fmt.Sprintf(`{"name":"visitor %d"}`, n)})), "")
	testkit.Must(relay.Query(t.Context(), nostr.Filter{Search: "note", Limit: 3}))
	testkit.Must(relay.Subscribe(t.Context(), nostr.Filter{Tags: nostr.TagMap{"t": {"drill"}}, Limit: 3}))

	card := s.Do(t, servertest.Request{URL: "/user0/profile/card", Header: http.Header{"Accept": {"text/turtle"}, "Connection": {"close"}}}).Want(http.StatusOK)
	updates := strings.Replace(card.Header.Get("Updates-Via"), strings.TrimPrefix(s.URL, "http://"), s.Addr, 1)
	socket, _, err := websocket.Dial(t.Context(), updates, nil) //nolint:bodyclose // The library closes it.
	if err != nil {
		t.Fatal(err)
	}
	defer func() { _ = socket.CloseNow() }()
	testkit.WantError(t, socket.Write(t.Context(), websocket.MessageText, []byte("sub "+s.URL+"/user0/public/")), "")

	s.Do(t, servertest.Request{URL: "/.well-known/did/nostr/" + key.Hex() + ".json"}).Want(http.StatusOK)
	s.Do(t, servertest.Request{URL: fmt.Sprint("/user1/private/", n), Key: &key}).Want(http.StatusForbidden)
	s.Do(t, servertest.Request{URL: "/user2/public/", Header: http.Header{"Accept": {"application/ld+json"}}}).Want(http.StatusOK)
	if n%50 == 0 {
		s.Do(t, servertest.Request{Method: http.MethodPost, URL: "/idp/credentials", Type: "application/json",
			Body: `{"email": "typist@example.org", "password": "secret"}`}).Want(http.StatusOK)
	}
}
