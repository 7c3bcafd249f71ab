package idp

import (
	"net/url"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func FuzzACodeGoesToTheSiteThatIsNamed(f *testing.F) {
	for _, seed := range []string{
		"https://pods.example/alice/cb?a=b", "https://pods.example/alice%2Fx/../bob/cb", "HTTPS://PODS.example:443/alice/a|b", "https://pods.example./idp/auth",
		"https://app.example/a/%2e%2E/b/.", "https://app.example:0443/", "https://0x7f.1/", "http://[::1]:8080", "org.example:/back?\u202e", "https://app.example/ä?ä",
	} {
		f.Add(seed)
	}
	own, db := testkit.Must(origin.Parse("https://pods.example")), testkit.OpenStore(f)
	pods := testkit.Must(podfs.New(f.Context(), podfs.Options{
		Origin: own, Store: testkit.Must(poddb.Open(f.Context(), db)), Blobs: testkit.OpenBlobs(f, db),
	}))
	f.Fuzz(func(t *testing.T, uri string) {
		to, err := destinationOf(pods, uri)
		if err != nil {
			return
		}
		if strings.ContainsFunc(to.site+to.address, func(r rune) bool { return r < ' ' || r > '~' }) {
			t.Fatalf("%q is shown as %+q", uri, to)
		}
		// The engine sends the browser to the spelling that net/url gives the URI.
		u := testkit.Must(url.Parse(uri))
		if u.Scheme != "https" && u.Scheme != "http" {
			return
		}
		for _, spelling := range []string{u.String(), to.address} {
			if again, err := destinationOf(pods, spelling); err != nil || again.site != to.site {
				t.Fatalf("%q is at %s, but %q is at %s: %v", uri, to.site, spelling, again.site, err)
			}
		}
		rest, found := strings.CutPrefix(strings.TrimPrefix(to.address, "https://"), to.site)
		if !found || !strings.HasPrefix(rest, "/") || strings.TrimSuffix(to.site, ".") == own.Host() {
			t.Fatalf("%q is shown as %+v", uri, to)
		}
	})
}
