package store_test

import (
	"testing"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestAnEpochEndsWithAChangeThroughAnyHandle(t *testing.T) {
	reader := testkit.OpenStore(t)
	writer := testkit.OpenStoreIn(t, reader.Dir())
	for _, name := range []string{"first", "second"} {
		before := reader.Epoch()
		testkit.WantError(t, writer.Exec(t.Context(), `INSERT INTO server VALUES (?, '')`, name), "")
		after := reader.Epoch()
		if before.Lasts(after) || !after.Lasts(reader.Epoch()) {
			t.Errorf("the %s write led from epoch %d to %d", name, before, after)
		}
	}
}
