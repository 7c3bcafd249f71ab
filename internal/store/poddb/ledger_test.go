package poddb_test

import (
	"context"
	"errors"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func abandon(t *testing.T, d *poddb.DB, blobs ...resource.Hash) {
	for _, blob := range blobs {
		testkit.Must(d.Claim(t.Context(), blob, time.Unix(1, 0)))
	}
}

func wantRemovals(ctx context.Context, t *testing.T, d *poddb.DB, now time.Time, want int) {
	t.Helper()
	removed := 0
	if err := d.Sweep(ctx, now, func(context.Context, resource.Hash) error { removed++; return nil }); err != nil || removed != want {
		t.Errorf("removed %d blobs, want %d: %v", removed, want, err)
	}
}

func TestARemovalHoldsUpOnlyClaimsOnItsBlob(t *testing.T) {
	dir, ctx, blob, later := t.TempDir(), t.Context(), resource.Hash{1}, time.Now().Add(time.Hour)
	db := testkit.OpenStoreIn(t, dir)
	sweeper, other := open(t, dir), testkit.Must(poddb.Open(ctx, db))
	abandon(t, sweeper, blob)
	claimed := make(chan error, 1)
	testkit.WantError(t, sweeper.Sweep(ctx, time.Now(), func(removing context.Context, _ resource.Hash) error {
		if _, limited := removing.Deadline(); !limited {
			t.Error("a removal could outlast its lease")
		}
		testkit.WantError(t, errors.Join(sweeper.Create(ctx, "a", nothing), other.Create(ctx, "b", nothing)), "")
		testkit.Must(other.Claim(ctx, resource.Hash{2}, later))
		wantRemovals(ctx, t, other, time.Now(), 0)
		if err := db.Atomically(ctx, func(ctx context.Context) error {
			_, err := other.Claim(ctx, blob, later)
			return err
		}); !errors.Is(err, fault.ErrUnavailable) {
			t.Errorf("a claim inside a write: %v", err)
		}
		brief, cancel := context.WithTimeout(ctx, 100*time.Millisecond)
		defer cancel()
		if _, err := other.Claim(brief, blob, later); !errors.Is(err, context.DeadlineExceeded) {
			t.Errorf("a claim did not wait for the removal: %v", err)
		}
		rows := func() int {
			return *testkit.Must(db.One(ctx, store.OneColumn[int], `SELECT count(*) FROM loose_blobs`))
		}
		before := rows()
		go func() {
			_, err := other.Claim(ctx, blob, later)
			claimed <- err
		}()
		testkit.Eventually(t, "the next claim is recorded", func() bool { return rows() > before })
		return nil
	}), "")
	testkit.Eventually(t, "the waiting claim returns", func() bool { return len(claimed) > 0 })
	testkit.WantError(t, <-claimed, "")
	wantRemovals(ctx, t, other, time.Now(), 0)
}

func TestOnlyARemovalThatMayYetHappenKeepsItsLease(t *testing.T) {
	ctx, d := t.Context(), open(t, t.TempDir())
	abandon(t, d, resource.Hash{1}, resource.Hash{2}, resource.Hash{2}, resource.Hash{3})
	for _, fault := range []error{resource.ErrNotTried, errors.New("no answer")} {
		testkit.WantError(t, d.Sweep(ctx, time.Now(), func(context.Context, resource.Hash) error { return fault }), fault.Error())
	}
	wantRemovals(ctx, t, d, time.Now(), 2)
	wantRemovals(ctx, t, d, time.Now().Add(time.Minute), 1)
	wantRemovals(ctx, t, d, time.Now().Add(time.Hour), 0)
}

func TestNothingIsRemovedUnderAViewOrInsideAWrite(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	db := testkit.OpenStoreIn(t, dir)
	d := testkit.Must(poddb.Open(ctx, db))
	const several = 70 // more than one batch
	for i := range several {
		abandon(t, d, resource.Hash{byte(i)})
	}
	view := testkit.Must(store.OpenView(ctx, dir, store.Postgres{URL: testkit.Database(t, dir)}))
	wantRemovals(ctx, t, d, time.Now(), 0)
	testkit.WantError(t, view.Close(), "")
	testkit.WantError(t, db.Atomically(ctx, func(ctx context.Context) error { wantRemovals(ctx, t, d, time.Now(), 0); return nil }), "")
	wantRemovals(ctx, t, d, time.Now(), several)
}
