package apps_test

import (
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/apps"
)

func TestParseLimit(t *testing.T) {
	for typed, want := range map[string]string{" ": "", "/apps / My nötes/ ": "/apps/My%20n%C3%B6tes/", "100%": "/100%25/"} {
		limit, err := apps.ParseLimit(typed, false)
		if again, _ := apps.ParseLimit(limit.Typed(), false); err != nil || limit.Folder != want || again != limit {
			t.Errorf("%q: got %q (%v), and then %q", typed, limit.Folder, err, again.Folder)
		}
	}
	for _, typed := range []string{"/", "..", "a/../b", "a//b", "a/.acl", "https://pods.example/alice/a/", strings.Repeat("a/", 300)} {
		if limit, err := apps.ParseLimit(typed, false); err == nil {
			t.Errorf("%q is taken as %q", typed, limit.Folder)
		}
	}
}
