package groups

import (
	"net/url"
	"strings"
	"testing"
)

func FuzzAddressAt(f *testing.F) {
	const key = "79be667ef9dcbbac55a06295ce870b07029bfcdb2dce28d959f2815b16f81798"
	for _, seed := range []string{"", "follows", "sets/a:b", "sets/%zz", "../follows", "a/b#c?d ü"} {
		f.Add(seed)
	}
	f.Fuzz(func(t *testing.T, text string) {
		if address, err := addressAt(Path + key + "/sets/" + url.PathEscape(text)); err != nil || address != "30000:"+key+":"+text {
			t.Errorf("the set %q is at %q (%v)", text, address, err)
		}
		if address, err := addressAt(Path + key + "/" + text); err == nil && address != "3:"+key+":" && !strings.HasPrefix(address, "30000:"+key+":") {
			t.Errorf("%q leads to %q, which is no list of that key", text, address)
		}
	})
}
