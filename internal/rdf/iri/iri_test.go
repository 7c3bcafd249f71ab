package iri_test

import (
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf/iri"
)

func TestResolveKeepsTheSpelling(t *testing.T) {
	for _, c := range [][3]string{
		{"http://h/a/b?q#f", "", "http://h/a/b?q"},
		{"http://h/a/b?q", "#", "http://h/a/b?q#"},
		{"http://h/a/b?q", "?", "http://h/a/b?"},
		{"http://h/a/b", "é%2f//c", "http://h/a/é%2f//c"},
		{"http://h/a/b", "../../../c/.?../", "http://h/c/?../"},
		{"http://h/a/b", "//g/../c", "http://g/c"},
		{"http://h/a/b", "X:a/../b", "X:a/../b"},
		{"http://h", "c", "http://h/c"},
		{"did:nostr:ab", "#key", "did:nostr:ab#key"},
		{"relative", "c", "c"},
	} {
		if got := iri.NewBase(c[0]).Resolve(c[1]); got != c[2] {
			t.Errorf("%q against %q is %q, want %q", c[1], c[0], got, c[2])
		}
	}
}

func FuzzRelativeResolvesBack(f *testing.F) {
	for _, s := range []string{"b", "b#c", "", "?q", "#c", "c:d", "/c", "../c", "bc/d"} {
		f.Add("http://h/a/b", "http://h/a/"+s)
	}
	f.Fuzz(func(t *testing.T, document, s string) {
		base := iri.NewBase(document)
		if ref, ok := base.Relative(s); ok && base.Resolve(ref) != s {
			t.Errorf("%q became %q, which is %q", s, ref, base.Resolve(ref))
		}
	})
}
