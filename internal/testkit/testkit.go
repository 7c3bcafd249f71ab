// Package testkit holds what the tests of several packages share.
package testkit

import (
	"os"
	"path/filepath"
	"testing"
)

// Vectors returns the path of a file or folder among the public test vectors.
// It skips the test when NOSTRPOD_VECTORS does not say where they are.
func Vectors(t testing.TB, name string) string {
	t.Helper()
	dir := os.Getenv("NOSTRPOD_VECTORS")
	if dir == "" {
		t.Skip("NOSTRPOD_VECTORS is not set, so the public test vectors are not checked")
	}
	path := filepath.Join(dir, name)
	if _, err := os.Stat(path); err != nil {
		t.Fatalf("NOSTRPOD_VECTORS: %v", err)
	}
	return path
}
