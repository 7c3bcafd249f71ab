// Package testkit holds what the tests of several packages share.
package testkit

import (
	"encoding/json"
	"os"
	"path/filepath"
	"strings"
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

// ReadVector decodes a JSON file among the public test vectors.
func ReadVector(t testing.TB, name string, target any) {
	t.Helper()
	data, err := os.ReadFile(Vectors(t, name))
	if err == nil {
		err = json.Unmarshal(data, target)
	}
	if err != nil {
		t.Fatal(err)
	}
}

// Must returns value, and panics on an error. It is for steps that cannot fail in a test.
func Must[T any](value T, err error) T {
	if err != nil {
		panic(err)
	}
	return value
}

// WantError fails the test unless err's text contains phrase. An empty phrase means that
// err must be nil.
func WantError(t testing.TB, err error, phrase string) {
	t.Helper()
	switch {
	case phrase == "" && err != nil:
		t.Errorf("unexpected error: %v", err)
	case phrase != "" && (err == nil || !strings.Contains(err.Error(), phrase)):
		t.Errorf("the error is %v, want one with %q", err, phrase)
	}
}
