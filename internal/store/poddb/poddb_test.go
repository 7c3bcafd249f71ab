package poddb_test

import (
	"context"
	"errors"
	"slices"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func open(t *testing.T, dir string) *poddb.DB {
	return testkit.Must(poddb.Open(t.Context(), testkit.OpenStoreIn(t, dir)))
}

func nothing(context.Context, resource.Editor) error { return nil }

func TestVersionsFollowCommitsOnly(t *testing.T) {
	dir, ctx := t.TempDir(), t.Context()
	db := testkit.OpenStoreIn(t, dir)
	writer, reader := testkit.Must(poddb.Open(ctx, db)), open(t, dir)
	versions := func() [2]resource.Version {
		return [2]resource.Version{testkit.Must(reader.Version(ctx)), testkit.Must(reader.ProfilesVersion(ctx))}
	}
	setKeys := func(_ context.Context, e resource.Editor) error { return e.SetKeys(nil) }
	start := versions()

	testkit.WantError(t, writer.Create(ctx, "a", nothing), "")
	created := versions()
	if created[0] <= start[0] || created[1] != start[1] {
		t.Errorf("a write moved %v to %v", start, created)
	}
	testkit.WantError(t, db.Atomically(ctx, func(ctx context.Context) error {
		if err := writer.Edit(ctx, "a", setKeys); err != nil || versions() != created || testkit.Must(writer.Version(ctx)) != created[0] {
			t.Errorf("an unfinished write shows: %v", err)
		}
		return errors.New("undone")
	}), "undone")
	if versions() != created {
		t.Error("a write that was undone shows")
	}
	testkit.WantError(t, writer.Edit(ctx, "a", setKeys), "")
	if now := versions(); now[0] <= created[0] || now[1] != now[0] {
		t.Errorf("a change of keys moved %v to %v", created, now)
	}
}

func TestSweepRemovesOnlyWhatNobodyNeeds(t *testing.T) {
	ctx, d := t.Context(), open(t, t.TempDir())
	used, abandoned, underWay := resource.Hash{1}, resource.Hash{2}, resource.Hash{3}
	soon, later := time.Now().Add(time.Hour), time.Now().Add(3*time.Hour)
	wantSwept := func(want ...resource.Hash) {
		t.Helper()
		var removed []resource.Hash
		err := d.Sweep(ctx, soon, func(_ context.Context, blob resource.Hash) error {
			removed = append(removed, blob)
			return nil
		})
		if err != nil || !slices.Equal(removed, want) {
			t.Fatalf("removed %x, want %x: %v", removed, want, err)
		}
	}
	put := func(blob resource.Hash, claim resource.Claim) func(context.Context, resource.Editor) error {
		return func(_ context.Context, e resource.Editor) error {
			return e.Put(&resource.Resource{Path: resource.Root, Body: resource.Body{Blob: &blob, Claim: claim}}, false)
		}
	}
	testkit.WantError(t, d.Create(ctx, "a", put(used, testkit.Must(d.Claim(ctx, used, soon)))), "")
	testkit.Must(d.Claim(ctx, used, soon))
	testkit.Must(d.Claim(ctx, underWay, soon))
	lapsed, held := testkit.Must(d.Claim(ctx, abandoned, soon)), testkit.Must(d.Claim(ctx, underWay, later))

	testkit.WantError(t, d.Sweep(ctx, soon, func(context.Context, resource.Hash) error { return errors.New("disk fault") }), "disk fault")
	wantSwept(abandoned)
	testkit.WantError(t, d.Create(ctx, "b", put(abandoned, lapsed)), "run out")
	testkit.WantError(t, d.Release(ctx, held), "")
	wantSwept(underWay)
	testkit.WantError(t, d.Edit(ctx, "a", func(_ context.Context, e resource.Editor) error { return e.Remove(resource.Root) }), "")
	wantSwept(used)
	wantSwept()
}
