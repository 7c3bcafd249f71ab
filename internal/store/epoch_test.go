package store_test

import (
	"context"
	"testing"

	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestAnEpochIsEndedThroughAnyHandleAndNotByOtherWrites(t *testing.T) {
	testkit.NeedSQLite(t)
	reader := testkit.OpenStore(t)
	writer := testkit.OpenStoreIn(t, reader.Dir())
	for _, name := range []string{"first", "second"} {
		before := reader.Epoch(7)
		testkit.WantError(t, writer.Write(t.Context(), func(_ context.Context, tx *store.Tx) error { tx.EndEpoch(7); tx.EndEpoch(7); return nil }), "")
		after := reader.Epoch(7)
		testkit.WantError(t, writer.Write(t.Context(), func(_ context.Context, tx *store.Tx) error { tx.EndEpoch(255); return nil }), "")
		testkit.WantError(t, writer.Exec(t.Context(), `INSERT INTO server VALUES (?, '')`, name), "")
		if before.IsCurrent(after) || !after.IsCurrent(reader.Epoch(7)) {
			t.Errorf("the %s write led from epoch %d to %d", name, before, after)
		}
	}
}
