//go:build drill

package drill

import (
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestOthersAreServedAmongSlowClientsAndFreshKeys(t *testing.T) {
	addr, _ := freeAddr()
	// The cap counts the stacks that threads reserve, too.
	s := serveBy(t, slices.Concat([]string{"prlimit", fmt.Sprint("--data=", 768<<20)}, serveArgs(t.TempDir(), "--metrics-listen", addr, "--fetch-timeout", "2s"))...)
	users := signUpUsers(t, s, 2)
	s.Do(t, servertest.Request{Method: http.MethodPut, URL: "/user0/public/large", Type: "text/plain", Body: strings.Repeat("x", 16<<20), Key: &users[0].key}).Want(http.StatusCreated)
	for request, count := range map[string]int{
		"GET / HTTP/1.1\r\nHo": 300,
		"POST /user0/inbox/ HTTP/1.1\r\nHost: x\r\nContent-Type: text/plain\r\nContent-Length: 100000\r\n\r\nx": 300,
		"GET /user0/public/large HTTP/1.1\r\nHost: x\r\n\r\n":                                                   30,
	} {
		for range count {
			conn := testkit.Must(net.Dial("tcp", s.Addr))
			defer conn.Close()
			testkit.Must(io.WriteString(conn, request))
		}
	}
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if strings.HasPrefix(r.URL.Path, "/circle") {
			http.Redirect(w, r, r.URL.Path, http.StatusFound)
			return
		}
		for w.Header().Set("Content-Type", "text/turtle"); r.Context().Err() == nil; time.Sleep(100 * time.Millisecond) {
			fmt.Fprint(w, " ")
			_ = http.NewResponseController(w).Flush()
		}
	}))
	defer host.Close()

	stop := load(t, s, users, 10*time.Millisecond)
	var strangers sync.WaitGroup
	for i := range 600 {
		key := testkit.NewKey(t)
		webID := fmt.Sprintf("%s/%s%d#me", host.URL, []string{"circle", "trickle"}[i%2], i)
		token := testkit.Must(nip98.Sign(key.Secret, http.MethodGet, s.URL+"/user0/private/", nil, nostr.Tag{"webid", webID}))
		strangers.Go(func() {
			if got := s.Do(t, servertest.Request{URL: "/user0/private/", Auth: token}); got.Status != http.StatusForbidden && got.Status != http.StatusServiceUnavailable {
				t.Errorf("a stranger got %d %s", got.Status, got.Body)
			}
		})
	}
	awaitWrites(t, s, users, 50)
	strangers.Wait()
	stop()
	wantKept(t, s, promises(users))

	scrape := (&servertest.Server{URL: "http://" + addr, Addr: addr}).Do(t, servertest.Request{URL: "/metrics"}).Body
	for series, least := range map[string]float64{
		"nostrpod_http_requests_under_way": 330, `nostrpod_http_requests_total{code="403"}`: 1, "nostrpod_db_commits_total": 10, "nostrpod_relay_events_stored_total": 1,
	} {
		if got := metric(t, scrape, series); got < least {
			t.Errorf("%s is %v", series, got)
		}
	}
	t.Logf("%.0f MiB resident", metric(t, scrape, "process_resident_memory_bytes")/(1<<20))
	for _, path := range []string{"/metrics", "/debug/pprof/"} {
		if got := s.Do(t, servertest.Request{URL: path}); got.Status == http.StatusOK {
			t.Errorf("%s is public", path)
		}
	}
}

func TestTheDebugLogHoldsNoSecret(t *testing.T) {
	const password, nsec = "correct-horse", "nsec1qqqqqqqqqqqqqqqqqqqq"
	data := t.TempDir()
	s := serve(t, data, "--log-level", "debug", "--signup", "invite")
	said := strings.Fields(run(t, binary, "invites", "create", "--data", data))
	invite, login := said[len(said)-1], `{"email": "a@example.org", "password": "`+password
	post := func(path, body string) servertest.Response {
		return s.Do(t, servertest.Request{Method: http.MethodPost, URL: path, Type: "application/json", Body: body})
	}
	var welcome account.Welcome
	post("/.pods", login+`", "name": "alice", "invite": "`+invite+`"}`).Want(http.StatusCreated).Decode(&welcome)
	post("/idp/credentials", login+`"}`).Want(http.StatusOK)
	post("/idp/credentials", login+`x"}`).Want(http.StatusUnauthorized)
	signed := testkit.Must(nip98.Sign(testkit.NewKey(t).Secret, http.MethodGet, s.URL, nil))
	for _, auth := range []string{"Bearer " + welcome.Token, "DPoP " + welcome.Token, signed} {
		for _, path := range []string{"/alice/private/?token=" + welcome.Token, "/" + nsec, "/.links/" + nsec, "/.notifications/" + welcome.Token, "/?invite=" + invite} {
			s.Do(t, servertest.Request{URL: path, Auth: auth})
		}
	}
	s.await(t, "every request in the log", func() bool { return strings.Count(s.said(), `"msg":"request"`) == 18 })
	for _, secret := range []string{password, nsec, invite, welcome.Token, signed[10:60]} {
		if strings.Contains(s.said(), secret) {
			t.Errorf("the log holds %s", secret)
		}
	}
}
