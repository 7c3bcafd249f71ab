// Package blob keeps large bodies under their SHA-256, in a folder or in S3.
// Several processes may share either.
package blob

import (
	"cmp"
	"context"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// FolderName is the name of the default blob folder inside the data folder.
const FolderName = "blobs"

const stagingName = "staging"

// Store implements resource.Blobs. Call Bind before anything that writes.
type Store struct {
	backend backend
	staging string // always a local folder, even with S3
	probe   probe
}

// backend stores files under slash-separated names, in a folder or an S3 bucket.
type backend interface {
	fmt.Stringer
	// prepare makes sure that files can be put and removed.
	prepare(ctx context.Context) error
	// get also returns the whole file's size, or fails with fs.ErrNotExist.
	get(ctx context.Context, name string, offset int64) (io.ReadCloser, int64, error)
	put(ctx context.Context, name string, content *staged) error
	remove(ctx context.Context, name string) error
	walk(ctx context.Context, visit func(name string) error) error
	// tidy removes what interrupted puts have left behind.
	tidy(ctx context.Context, before time.Time) error
}

// Open returns the store at a location, without contacting it or creating anything. Uploads to
// S3 are staged in the data folder.
func Open(at Location, data string) (*Store, error) {
	own := filepath.Join(data, FolderName)
	if !at.isURL() {
		root, err := filepath.Abs(cmp.Or(string(at), own))
		return &Store{backend: folder(root), staging: filepath.Join(root, stagingName)}, err
	}
	b, err := openBucket(at)
	if err != nil {
		return nil, fmt.Errorf("--blobs: %w", err)
	}
	return &Store{backend: b, staging: filepath.Join(own, stagingName)}, nil
}

// String says where the blobs are.
func (s *Store) String() string { return s.backend.String() }

// Name is a blob's path within a store.
func Name(blob resource.Hash) string {
	name := hex.EncodeToString(blob[:])
	return name[:2] + "/" + name
}

// ParseName is the reverse of Name.
func ParseName(name string) (blob resource.Hash, ok bool) {
	decoded, _ := hex.DecodeString(path.Base(name)) // A malformed name fails the comparison below.
	copy(blob[:], decoded)
	return blob, Name(blob) == name
}

// Open implements resource.Blobs.
func (s *Store) Open(ctx context.Context, blob resource.Hash, offset int64) (io.ReadCloser, error) {
	content, _, err := s.Get(ctx, blob, offset)
	return content, err
}

// Get is Open that also returns the whole blob's size.
func (s *Store) Get(ctx context.Context, blob resource.Hash, offset int64) (io.ReadCloser, int64, error) {
	content, size, err := s.backend.get(ctx, Name(blob), offset)
	if errors.Is(err, fs.ErrNotExist) {
		err = fmt.Errorf("%w: %s", resource.ErrNoBlob, path.Join(FolderName, Name(blob)))
	}
	return content, size, err
}

// Remove implements resource.Blobs.
func (s *Store) Remove(ctx context.Context, blob resource.Hash) error {
	return s.backend.remove(ctx, Name(blob))
}

// Tidy implements resource.Blobs.
func (s *Store) Tidy(ctx context.Context, before time.Time) error {
	return errors.Join(s.tidyStaging(before), s.backend.tidy(ctx, before))
}

// Walk visits the name of each blob and each stray file. It skips the marker and staged
// uploads.
func (s *Store) Walk(ctx context.Context, visit func(name string) error) error {
	return s.backend.walk(ctx, func(name string) error {
		if name == MarkerName || strings.HasPrefix(name, stagingName+"/") {
			return nil
		}
		return visit(name)
	})
}
