package doctor

import (
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type noPods struct{ Pods }

func (noPods) Hosts(string) bool { return false }

// Whatever is pasted gets a finding, and is judged as a request to this server.
func FuzzPasted(f *testing.F) {
	for _, seed := range []string{"", ":", "Authorization: Nostr e30=", "Bearer e30.e30.e30", "https://a.example/b%20c?d#e", "HTTP://x", "mailto:a", "//a@b/"} {
		f.Add(seed)
	}
	d := &Doctor{URL: testkit.Must(origin.Parse("https://pods.example")), Pods: noPods{}, Now: time.Now}
	f.Fuzz(func(t *testing.T, pasted string) {
		scheme, token := splitPasted(pasted)
		if len(d.parseToken(scheme, token, pasted).checks) == 0 {
			t.Error("nothing was checked")
		}
		if url := d.ownURL(pasted); !strings.HasPrefix(url, "https://pods.example/") {
			t.Errorf("it would be judged as a request to %s", url)
		}
	})
}
