package eventdb

import (
	"strconv"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// A kind that is private only in Go would still be counted for strangers.
func TestTheSQLNamesEveryPrivateKind(t *testing.T) {
	var kinds []string
	for kind := range 1 << 16 {
		if events.Private(kind) {
			kinds = append(kinds, strconv.Itoa(kind))
		}
	}
	if want := "(" + strings.Join(kinds, ", ") + ")"; privateKinds != want {
		t.Errorf("privateKinds is %s, want %s", privateKinds, want)
	}
}
