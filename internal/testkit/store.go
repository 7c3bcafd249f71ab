package testkit

import (
	"testing"

	"github.com/nostrpod/nostrpod/internal/store"
)

// OpenStore opens a new database that lasts as long as the test.
func OpenStore(t testing.TB) *store.DB {
	t.Helper()
	return OpenStoreIn(t, t.TempDir())
}

// OpenStoreIn is OpenStore in a folder of the test's choice.
func OpenStoreIn(t testing.TB, dir string) *store.DB {
	t.Helper()
	db, err := store.Open(t.Context(), dir)
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Error(err)
		}
	})
	return db
}
