package blob_test

import (
	"bytes"
	"crypto/sha256"
	"errors"
	"io"
	"math/rand/v2"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"
	"testing/iotest"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// onBoth runs a test on an empty store of each kind.
func onBoth(t *testing.T, test func(t *testing.T, at blob.Location)) {
	t.Run("folder", func(t *testing.T) { test(t, blob.Location(t.TempDir())) })
	t.Run("s3", func(t *testing.T) {
		testkit.NeedS3(t)
		test(t, testkit.Blobs(t, t.TempDir()))
	})
}

func openBound(t *testing.T, at blob.Location) *blob.Store {
	t.Helper()
	blobs := testkit.Must(blob.Open(at, t.TempDir()))
	if err := blobs.Bind(t.Context(), testkit.OpenStore(t)); err != nil {
		t.Fatal(err)
	}
	return blobs
}

func randomBytes(size int) []byte {
	content := make([]byte, size)
	testkit.Must(rand.NewChaCha8([32]byte{1}).Read(content))
	return content
}

func put(t *testing.T, blobs *blob.Store, content []byte) error {
	staged := testkit.Must(blobs.Stage(t.Context(), bytes.NewReader(content)))
	return errors.Join(staged.Commit(t.Context()), staged.Close())
}

func read(t *testing.T, blobs *blob.Store, content []byte, offset int) error {
	reader, size, err := blobs.Get(t.Context(), sha256.Sum256(content), int64(offset))
	if err != nil {
		return err
	}
	defer reader.Close()
	got, err := io.ReadAll(reader)
	if err == nil && (size != int64(len(content)) || !bytes.Equal(got, content[offset:])) {
		t.Errorf("from %d of %d: got %d other bytes of %d", offset, len(content), len(got), size)
	}
	return err
}

func names(t *testing.T, blobs *blob.Store) (all []string) {
	testkit.WantError(t, blobs.Walk(t.Context(), func(name string) error { all = append(all, name); return nil }), "")
	return all
}

func TestABlobExistsFromCommitToRemoval(t *testing.T) {
	onBoth(t, func(t *testing.T, at blob.Location) {
		ctx, blobs := t.Context(), openBound(t, at)
		hash := resource.Hash(sha256.Sum256([]byte("content")))
		wantMissing := func() {
			t.Helper()
			if _, err := blobs.Open(ctx, hash, 0); !errors.Is(err, resource.ErrNoBlob) || names(t, blobs) != nil {
				t.Fatalf("opening what should be missing: %v, among %v", err, names(t, blobs))
			}
		}
		staged := testkit.Must(blobs.Stage(ctx, strings.NewReader("content")))
		wantMissing()
		testkit.WantError(t, errors.Join(staged.Commit(ctx), staged.Close(), put(t, blobs, []byte("content"))), "")
		if all := names(t, blobs); !slices.Equal(all, []string{blob.Name(hash)}) {
			t.Errorf("the store holds %v", all)
		}

		reader := testkit.Must(blobs.Open(ctx, hash, 3))
		defer reader.Close()
		testkit.WantError(t, errors.Join(blobs.Remove(ctx, hash), blobs.Remove(ctx, hash)), "")
		wantMissing()
		if rest := testkit.Must(io.ReadAll(reader)); string(rest) != "tent" {
			t.Errorf("a reader that was under way got %q", rest)
		}
	})
}

// severalParts is a size that needs a multipart upload to S3.
const severalParts = 16<<20 + 5

func TestAnyBlobIsReadFromAnyOffset(t *testing.T) {
	onBoth(t, func(t *testing.T, at blob.Location) {
		blobs := openBound(t, at)
		for _, size := range []int{1, 200_000, severalParts} {
			content := randomBytes(size)
			testkit.WantError(t, put(t, blobs, content), "")
			for _, offset := range []int{0, size / 2, size - 1, size} {
				testkit.WantError(t, read(t, blobs, content, offset), "")
			}
		}
	})
}

func TestOnlyFailedAndAbandonedUploadsAreDropped(t *testing.T) {
	data := t.TempDir()
	blobs, ctx := testkit.OpenBlobs(t, testkit.OpenStoreIn(t, data)), t.Context()
	_, err := blobs.Stage(ctx, iotest.TimeoutReader(strings.NewReader("content")))
	testkit.WantError(t, err, "timeout")
	defer testkit.Must(blobs.Stage(ctx, strings.NewReader("content"))).Close()
	for want, cutoff := range slices.Backward([]time.Duration{time.Minute, -time.Minute}) {
		testkit.WantError(t, blobs.Tidy(ctx, time.Now().Add(cutoff)), "")
		if left, _ := testkit.BlobFiles(t, data); left != want {
			t.Errorf("tidying up to %v left %d", cutoff, left)
		}
	}
}

func TestAStoreServesOneDatabaseAndADatabaseOneStore(t *testing.T) {
	onBoth(t, func(t *testing.T, at blob.Location) {
		ctx, db, elsewhere := t.Context(), testkit.OpenStore(t), t.TempDir()
		open := func(at blob.Location) *blob.Store { return testkit.Must(blob.Open(at, t.TempDir())) }
		// This is the state after a crash during the first start.
		testkit.WantError(t, db.SetFact(ctx, blob.FactBinding, string(blob.NewBinding(""))), "")
		testkit.WantError(t, open(at).Bind(ctx, db), "")
		testkit.WantError(t, open(at).Bind(ctx, db), "")
		testkit.WantError(t, open(at).Bind(ctx, testkit.OpenStore(t)), "belong to another database")

		refusal := open(blob.Location(elsewhere)).Bind(ctx, db)
		testkit.WantError(t, refusal, "give every node and command the same --blobs")
		if left := testkit.Must(os.ReadDir(elsewhere)); len(left) > 0 {
			t.Errorf("a refused start left %v", left)
		}
		words := strings.Fields(refusal.Error())
		testkit.WantError(t, os.WriteFile(filepath.Join(elsewhere, blob.MarkerName), []byte("\uFEFF"+words[len(words)-1]+" \r\n"), 0o600), "")
		testkit.WantError(t, open(blob.Location(elsewhere)).Bind(ctx, db), "")
	})
}

func TestPingNoticesAShareThatIsGone(t *testing.T) {
	share := t.TempDir()
	testkit.WantError(t, openBound(t, blob.Location(t.TempDir())).Ping(t.Context()), "")
	blobs := openBound(t, blob.Location(share))
	testkit.WantError(t, os.RemoveAll(share), "")
	testkit.WantError(t, blobs.Ping(t.Context()), "are not in "+share)
	_, err := blobs.Stage(t.Context(), strings.NewReader("would be lost"))
	testkit.WantError(t, err, "no such file")
}
