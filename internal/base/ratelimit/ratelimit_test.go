package ratelimit_test

import (
	"net/http"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
)

func TestEachKeyHasABurstThatRefills(t *testing.T) {
	limiter, start := ratelimit.New[string](1, 2), time.Now()
	for i, step := range []struct {
		second time.Duration
		key    string
		want   bool
	}{{0, "a", true}, {0, "a", true}, {0, "a", false}, {0, "b", true}, {1, "a", true}, {1, "a", false}} {
		if got := limiter.AllowAt(start.Add(step.second*time.Second), step.key); got != step.want {
			t.Errorf("step %d: allowed is %v", i, got)
		}
	}
}

func TestAnIPv6SubscriberIsOneClient(t *testing.T) {
	for remote, want := range map[string]string{
		"[2001:db8:1:2:3:4:5:6]:1": "2001:db8:1:2::", "[::ffff:192.0.2.1]:1": "192.0.2.1", "192.0.2.1:1": "192.0.2.1",
	} {
		if got := ratelimit.Addr(&http.Request{RemoteAddr: remote}); got.String() != want {
			t.Errorf("%s counts as %s, want %s", remote, got, want)
		}
	}
}
