package testkit

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net/url"
	"os"
	"path/filepath"
	"testing"

	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

// S3Variable holds s3://bucket?endpoint=… under `make conformance`. Tests then
// use that bucket wherever they would use a folder of blobs.
const S3Variable = "NOSTRPOD_TEST_S3"

// OnS3 reports whether tests use S3.
func OnS3() bool { return os.Getenv(S3Variable) != "" }

// NeedS3 skips a test, unless there is an S3 server.
func NeedS3(t testing.TB) {
	t.Helper()
	if !OnS3() {
		t.Skip("needs S3; see `make conformance`")
	}
}

// Blobs returns the --blobs value for a data folder. On S3 each folder gets its own
// prefix. Otherwise it is "", which means the blobs folder inside dir.
func Blobs(t testing.TB, dir string) blob.Location {
	t.Helper()
	if !OnS3() {
		return ""
	}
	u, err := url.Parse(os.Getenv(S3Variable))
	if err != nil || u.Query().Get("endpoint") == "" {
		t.Fatalf("%s must name its endpoint, or tests would go to Amazon", S3Variable)
	}
	u.Path = fmt.Sprintf("/test/%.12x", sha256.Sum256([]byte(dir)))
	return blob.Location(u.String())
}

// OpenBlobs returns the blob store that goes with db's data folder.
func OpenBlobs(t testing.TB, db *store.DB) *blob.Store {
	t.Helper()
	blobs := Must(blob.Open(Blobs(t, db.Dir()), db.Dir()))
	if err := blobs.Bind(t.Context(), db); err != nil {
		t.Fatal(err)
	}
	return blobs
}

// BlobFiles counts the blobs and the staged uploads that go with a data folder,
// and their bytes.
func BlobFiles(t testing.TB, dir string) (count int, bytes int64) {
	t.Helper()
	staged, err := os.ReadDir(filepath.Join(dir, blob.FolderName, "staging"))
	for _, entry := range staged {
		if info, err := entry.Info(); err == nil {
			count, bytes = count+1, bytes+info.Size()
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	blobs := Must(blob.Open(Blobs(t, dir), dir))
	WantError(t, errors.Join(err, blobs.Walk(t.Context(), func(name string) error {
		hash, ok := blob.ParseName(name)
		if !ok {
			return fmt.Errorf("%s is no blob", name)
		}
		count++
		if content, size, err := blobs.Get(t.Context(), hash, 0); err == nil { // Otherwise it was just deleted.
			bytes += size
			return content.Close()
		}
		return nil
	})), "")
	return count, bytes
}
