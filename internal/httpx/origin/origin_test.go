package origin_test

import (
	"testing"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestParse(t *testing.T) {
	for _, c := range []struct {
		text, want string
		loopback   bool
	}{
		{" HTTPS://Example.ORG:443/ ", "https://example.org", false},
		{"https://example.org:80", "https://example.org:80", false},
		{"https://bücher.example", "https://xn--bcher-kva.example", false},
		{"http://localhost.example", "http://localhost.example", false},
		{"http://localhost:3000", "http://localhost:3000", true},
		{"http://pods.localhost", "http://pods.localhost", true},
		{"http://[::1]", "http://[::1]", true},
		{"http://127.0.0.2:1", "http://127.0.0.2:1", true},
	} {
		if got, err := origin.Parse(c.text); err != nil || got.String() != c.want || got.Loopback() != c.loopback {
			t.Errorf("%q: got %s, loopback %v, %v", c.text, got, got.Loopback(), err)
		}
	}
	for text, want := range map[string]string{
		"example.org": "not an http", "wss://example.org": "not an http", "https://": "not an http",
		"https://example.org/pods": "no path", "https://example.org?a": "no path", "https://a:b@example.org": "password",
	} {
		_, err := origin.Parse(text)
		testkit.WantError(t, err, want)
	}
}

func TestLabel(t *testing.T) {
	o := testkit.Must(origin.Parse("https://example.org"))
	for host, want := range map[string]string{
		"Pod.example.org:443": "pod", "example.org": "", "a.b.example.org": "", ".example.org": "", "pod.example.org:8443": "", "podexample.org": "",
	} {
		if got, ok := o.Label(host); got != want || ok != (want != "") {
			t.Errorf("%s: got %q", host, got)
		}
	}
}

func TestHasRelayAt(t *testing.T) {
	for public, urls := range map[string]map[string]bool{
		"https://pod.example": {
			"wss://pod.example": true, "WSS://Pod.Example:443/relay/": true, "https://pod.example/": true,
			"ws://pod.example": false, "wss://pod.example:444": false, "wss://pod.example/alice": false,
			"wss://pod.example.evil.example": false, "wss://pod.example@evil.example": false, "pod.example": false, "": false,
			"wss://localhost": false,
		},
		"http://localhost:3000": {"ws://127.0.0.1:3000": true, "ws://127.0.0.1:3001": false, "ws://pod.example:3000": false},
	} {
		o, err := origin.Parse(public)
		testkit.WantError(t, err, "")
		for url, want := range urls {
			if o.HasRelayAt(url) != want {
				t.Errorf("%s has its relay at %q: %v", public, url, !want)
			}
		}
	}
	if (origin.Origin{}).HasRelayAt("") {
		t.Error("no origin has a relay")
	}
}
