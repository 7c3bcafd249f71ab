package blob_test

import (
	"crypto/sha256"
	"errors"
	"io"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestABlobExistsFromCommitToRemoval(t *testing.T) {
	ctx, dir := t.Context(), testkit.Must(blob.Open(t.TempDir()))
	hash := resource.Hash(sha256.Sum256([]byte("content")))
	wantMissing := func() {
		t.Helper()
		if _, err := dir.Open(ctx, hash, 0); !errors.Is(err, resource.ErrNoBlob) {
			t.Fatalf("opening what should be missing: %v", err)
		}
	}
	staged := testkit.Must(dir.Stage(ctx, strings.NewReader("content")))
	wantMissing()
	testkit.WantError(t, errors.Join(staged.Commit(ctx), staged.Close()), "")

	reader := testkit.Must(dir.Open(ctx, hash, 3))
	defer reader.Close()
	testkit.WantError(t, errors.Join(dir.Remove(ctx, hash), dir.Remove(ctx, hash)), "")
	wantMissing()
	if rest := testkit.Must(io.ReadAll(reader)); string(rest) != "tent" {
		t.Errorf("a reader that was under way got %q", rest)
	}
}

func TestTidyDropsOnlyAbandonedUploads(t *testing.T) {
	ctx, dir := t.Context(), testkit.Must(blob.Open(t.TempDir()))
	for cutoff, fault := range map[time.Duration]string{-time.Minute: "", time.Minute: "no such file"} {
		staged := testkit.Must(dir.Stage(ctx, strings.NewReader("content")))
		testkit.WantError(t, dir.Tidy(ctx, time.Now().Add(cutoff)), "")
		testkit.WantError(t, staged.Commit(ctx), fault)
		testkit.WantError(t, staged.Close(), "")
	}
}
