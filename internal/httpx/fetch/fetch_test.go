package fetch

import (
	"compress/gzip"
	"context"
	"errors"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/netip"
	"net/url"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// The dial check is called directly, so none of these addresses is contacted.
func TestDialCheck(t *testing.T) {
	for want, addresses := range map[[2]bool]string{
		{true, true}:  "1.1.1.1 [2606:4700::1] [::ffff:1.1.1.1] [64:ff9b::101:101]",
		{false, true}: "127.0.0.1 127.9.9.9 [::1] [::ffff:127.0.0.1]",
		{false, false}: "0.0.0.0 0.1.2.3 10.0.0.1 100.100.100.200 169.254.169.254 172.16.0.1 192.168.1.1 192.0.0.192 198.18.0.1 " +
			"224.0.0.1 255.255.255.255 [::] [fe80::1%eth0] [fd00:ec2::254] [ff02::1] [::ffff:10.0.0.1] [::10.0.0.1] " +
			"[64:ff9b::a00:1] [64:ff9b::7f00:1] [64:ff9b:1::1] [2002:a00:1::] [2001::1] [fec0::1] example.org",
	} {
		for address := range strings.FieldsSeq(addresses) {
			got := [2]bool{guard{}.control("tcp", address+":443", nil) == nil, guard{true}.control("tcp", address+":443", nil) == nil}
			if got != want {
				t.Errorf("%s: allowed in production and development: %v, want %v", address, got, want)
			}
		}
	}
}

// These are the blocks of IANA's special-purpose registries that are not globally
// reachable, and those that tunnel. Nothing is dialled.
func TestBothEndsOfEachSpecialBlockAreRefused(t *testing.T) {
	const blocks = `0.0.0.0/8 10.0.0.0/8 100.64.0.0/10 127.0.0.0/8 169.254.0.0/16 172.16.0.0/12 192.0.0.0/24 192.0.2.0/24
		192.88.99.0/24 192.168.0.0/16 198.18.0.0/15 198.51.100.0/24 203.0.113.0/24 224.0.0.0/4 240.0.0.0/4 168.63.129.16/32
		::/127 64:ff9b:1::/48 100::/64 100:0:0:1::/64 2001::/23 2001:db8::/32 2002::/16 3fff::/20 5f00::/16 fc00::/7 fe80::/10 ff00::/8`
	for _, block := range prefixes(strings.Fields(blocks)...) {
		last := block.Addr().AsSlice()
		for bit := block.Bits(); bit < 8*len(last); bit++ {
			last[bit/8] |= 0x80 >> (bit % 8)
		}
		for _, raw := range [][]byte{block.Addr().AsSlice(), last} {
			addr, _ := netip.AddrFromSlice(raw)
			spellings := []string{addr.String()}
			if addr.Is4() {
				spellings = append(spellings, "::ffff:"+addr.String(), "64:ff9b::"+addr.String(), "::"+addr.String())
			}
			for _, spelling := range spellings {
				if (guard{}).control("tcp", net.JoinHostPort(spelling, "443"), nil) == nil {
					t.Errorf("%s of %s is allowed", spelling, block)
				}
			}
		}
	}
}

func TestAnUnknownNameFailsAsAPrivateOneDoes(t *testing.T) {
	for _, cause := range []error{&net.DNSError{Err: "no such host", Name: "db.internal", Server: "10.0.0.2:53"}, errNotPublic} {
		err := sanitizeError(&url.Error{Op: "Get", Err: &net.OpError{Op: "dial", Addr: &net.TCPAddr{IP: net.IPv4(10, 0, 0, 3)}, Err: cause}})
		if err.Error() != errNotPublic.Error() {
			t.Errorf("a stranger is told %q", err)
		}
	}
}

func TestOnlySocketURLsAreOpened(t *testing.T) {
	for address, want := range map[string]string{
		"wss://relay.example/": "", "WSS://news.example/": "",
		"ws://relay.example/": "only wss", "https://relay.example/": "only wss", "wss://user@relay.example/": "only wss",
	} {
		_, err := New(Options{}).ForSocket(t.Context(), address)
		testkit.WantError(t, err, want)
	}
}

func TestURLCheck(t *testing.T) {
	for address, want := range map[string][2]bool{
		"https://example.org/":      {true, true},
		"http://example.org/":       {false, false},
		"http://localhost:3000/":    {false, true},
		"http://pod.localhost/":     {false, true},
		"http://localhost.example/": {false, false},
		"https://user@example.org/": {false, false},
		"file:///etc/passwd":        {false, false},
	} {
		u := testkit.Must(url.Parse(address))
		if got := [2]bool{guard{}.checkURL(u) == nil, guard{true}.checkURL(u) == nil}; got != want {
			t.Errorf("%s: allowed in production and development: %v, want %v", address, got, want)
		}
	}
}

func serve(t *testing.T, handler http.HandlerFunc) string {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return server.URL
}

func TestNameThatResolvesToLoopbackIsNotDialled(t *testing.T) {
	address := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("the server was reached") })
	_, err := New(Options{}).Get(t.Context(), strings.Replace(address, "http://127.0.0.1", "https://localhost", 1), "*/*")
	if !errors.Is(err, errNotPublic) {
		t.Errorf("the error is %v", err)
	}
}

func TestGet(t *testing.T) {
	elsewhere := serve(t, func(http.ResponseWriter, *http.Request) { t.Error("a redirect left the origin") })
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		switch r.URL.Path {
		case "/full":
			fmt.Fprint(w, "0123456789")
		case "/over":
			fmt.Fprint(w, "0123456789+")
		case "/trickle":
			_ = http.NewResponseController(w).Flush()
			<-r.Context().Done()
		case "/moved", "/circle", "/away":
			http.Redirect(w, r, map[string]string{"/moved": "/full#part", "/circle": "/circle", "/away": elsewhere}[r.URL.Path], http.StatusFound)
		case "/user":
			http.Redirect(w, r, "http://user:word@"+r.Host+"/full", http.StatusFound)
		case "/wordy":
			w.Header().Set("Location", "%"+strings.Repeat("x", 30_000))
			w.WriteHeader(http.StatusFound)
		case "/packed":
			w.Header().Set("Content-Encoding", "gzip")
			zipper := gzip.NewWriter(w)
			fmt.Fprint(zipper, strings.Repeat(" ", 1<<20))
			zipper.Close()
		case "/private":
			w.WriteHeader(http.StatusUnauthorized)
		default:
			http.NotFound(w, r)
		}
	})
	client := New(Options{Loopback: true, MaxBytes: 10})
	for path, want := range map[string]string{
		"/full": "", "/moved": "", "/over": "--max-fetch", "/circle": "redirects", "/away": "another origin", "/private": "401", "/none": "not found",
		"/user": "user name", "/wordy": "Location", "/packed": "--max-fetch",
	} {
		doc, err := client.Get(t.Context(), address+path, "*/*")
		testkit.WantError(t, err, want)
		if err != nil && len(err.Error()) > 2*maxErrorBytes {
			t.Errorf("%s: the error has %d bytes", path, len(err.Error()))
		}
		if want == "" && (doc.URL != address+"/full" || string(doc.Body) != "0123456789") {
			t.Errorf("%s: got %+v", path, doc)
		}
	}
	_, err := New(Options{Loopback: true, Timeout: 50 * time.Millisecond}).Get(t.Context(), address+"/trickle", "*/*")
	testkit.WantError(t, err, "--fetch-timeout")
}

func TestALimitIsNamedAsTheSettingOfARefusal(t *testing.T) {
	address := serve(t, func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/silent" {
			<-r.Context().Done()
		}
		fmt.Fprint(w, strings.Repeat("x", 3<<10))
	})
	for _, c := range []struct {
		options               Options
		path, setting, detail string
	}{
		{Options{Loopback: true, MaxBytes: 2 << 10}, "/large", "--max-fetch", "is over 2 KiB"},
		{Options{Loopback: true, Timeout: 50 * time.Millisecond}, "/silent", "--fetch-timeout", "within 50ms"},
	} {
		_, err := New(c.options).Get(t.Context(), address+c.path, "*/*")
		if detail, setting := fault.Format("%v", err); setting != c.setting || !strings.HasSuffix(detail, c.detail) {
			t.Errorf("%s: the detail is %q, and the setting %q", c.path, detail, setting)
		}
	}
}

func TestOneCallerCannotCauseEndlessFetches(t *testing.T) {
	address := serve(t, func(http.ResponseWriter, *http.Request) {})
	client := New(Options{Loopback: true, PerCaller: ratelimit.New[netip.Addr](0, 1)})
	for _, step := range [][2]string{{"192.0.2.1", ""}, {"192.0.2.1", "--fetches-per-minute"}, {"192.0.2.2", ""}} {
		_, err := client.Get(OnBehalfOf(t.Context(), netip.MustParseAddr(step[0])), address, "*/*")
		testkit.WantError(t, err, step[1])
	}
}

func TestCacheKeepsAnswersAndFailuresForTheirTime(t *testing.T) {
	for _, c := range []struct {
		failure error
		keptFor time.Duration
	}{{nil, DefaultTTL}, {ErrNotFound, failureTTL}, {ErrBusy, 0}} {
		cache, start, loads := NewCache[int](1, DefaultTTL), time.Now(), 0
		loadsAfter := func(passed time.Duration) int {
			cache.Now = func() time.Time { return start.Add(passed) }
			_, err := cache.Get(t.Context(), "key", func(context.Context) (int, error) { loads++; return 0, c.failure })
			if !errors.Is(err, c.failure) {
				t.Errorf("the error is %v, want %v", err, c.failure)
			}
			return loads
		}
		loadsAfter(0)
		if c.keptFor > 0 && loadsAfter(c.keptFor-time.Second) != 1 {
			t.Errorf("%v: forgotten early", c.failure)
		}
		if loadsAfter(c.keptFor) != 2 {
			t.Errorf("%v: kept for more than %s", c.failure, c.keptFor)
		}
	}
}

func TestCacheSharesOneLoadAndIsBounded(t *testing.T) {
	cache, release := NewCache[int64](2, time.Hour), make(chan struct{})
	var loads atomic.Int64
	load := func(ctx context.Context) (int64, error) { <-release; return loads.Add(1), ctx.Err() }

	canceled, cancel := context.WithCancel(t.Context())
	cancel()
	_, err := cache.Get(canceled, "a", load)
	testkit.WantError(t, err, "canceled")
	var callers sync.WaitGroup
	for range 20 {
		callers.Go(func() {
			if got, err := cache.Get(t.Context(), "a", load); got != 1 || err != nil {
				t.Errorf("got load %d (%v), want the first", got, err)
			}
		})
	}
	close(release)
	callers.Wait()
	for _, key := range []string{"b", "c", "a"} {
		testkit.Must(cache.Get(t.Context(), key, load))
	}
	if loads.Load() != 4 {
		t.Errorf("%d loads, want 4: the oldest of three answers should have gone", loads.Load())
	}
}
