package testkit

import (
	"os"
	"slices"
	"strings"
	"testing"
)

// WantPromised checks a compatibility promise: offered, such as the current flags or
// exported names, must be exactly the lines of file. Lines are added to such a file, and
// never changed or removed.
func WantPromised(t *testing.T, file string, offered []string) {
	t.Helper()
	promised := strings.FieldsFunc(string(Must(os.ReadFile(file))), func(r rune) bool { return r == '\n' || r == '\r' })
	for _, line := range promised {
		if !slices.Contains(offered, line) {
			t.Errorf("a released program may rely on this, which is gone or changed: %s", line)
		}
	}
	for _, line := range offered {
		if !slices.Contains(promised, line) {
			t.Errorf("add this to %s, if it is to be kept for good: %s", file, line)
		}
	}
}
