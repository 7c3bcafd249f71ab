// Package blob keeps large bodies in files named by their SHA-256.
package blob

import (
	"context"
	"crypto/sha256"
	"encoding/hex"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/nostrpod/nostrpod/internal/resource"
)

// FolderName is the blobs' place inside the data folder.
const FolderName = "blobs"

const copyBuffer = 256 << 10

// Dir is a resource.Blobs in a folder, which several processes may share.
type Dir struct{ root, staging string }

// Open creates the folder if need be.
func Open(root string) (*Dir, error) {
	d := &Dir{root, filepath.Join(root, "staging")}
	if err := os.MkdirAll(d.staging, 0o700); err != nil {
		return nil, fmt.Errorf("create the blob folder: %w", err)
	}
	return d, syncDir(filepath.Dir(root))
}

func (d *Dir) path(blob resource.Hash) string {
	name := hex.EncodeToString(blob[:])
	return filepath.Join(d.root, name[:2], name)
}

// Stage implements resource.Blobs.
func (d *Dir) Stage(_ context.Context, r io.Reader) (resource.Staged, error) {
	file, err := os.CreateTemp(d.staging, "")
	if err != nil {
		return nil, err
	}
	s, sum := &staged{dir: d, file: file}, sha256.New()
	// The bare Reader hides a WriteTo, which would bring its own small buffer.
	if s.size, err = io.CopyBuffer(io.MultiWriter(file, sum), struct{ io.Reader }{r}, make([]byte, copyBuffer)); err != nil {
		return nil, errors.Join(err, s.Close())
	}
	s.hash = resource.Hash(sum.Sum(nil))
	return s, nil
}

// Open implements resource.Blobs. The reader is a file, which net/http sends
// without copying.
func (d *Dir) Open(_ context.Context, blob resource.Hash, offset int64) (io.ReadCloser, error) {
	file, err := os.Open(d.path(blob))
	if errors.Is(err, fs.ErrNotExist) {
		return nil, fmt.Errorf("%w: %x", resource.ErrNoBlob, blob)
	}
	if err != nil {
		return nil, err
	}
	if _, err := file.Seek(offset, io.SeekStart); err != nil {
		return nil, errors.Join(err, file.Close())
	}
	return file, nil
}

// Remove implements resource.Blobs.
func (d *Dir) Remove(_ context.Context, blob resource.Hash) error {
	// Freeing a large file is slow and happens when it is last closed. The
	// caller holds the database's write lock, so that is left for afterwards.
	if file, err := os.Open(d.path(blob)); err == nil {
		defer func() { go file.Close() }()
	}
	return ignoreMissing(os.Remove(d.path(blob)))
}

// Tidy implements resource.Blobs.
func (d *Dir) Tidy(_ context.Context, before time.Time) error {
	entries, err := os.ReadDir(d.staging)
	for _, entry := range entries {
		if info, statErr := entry.Info(); statErr == nil && info.ModTime().Before(before) {
			err = errors.Join(err, ignoreMissing(os.Remove(filepath.Join(d.staging, entry.Name()))))
		}
	}
	return err
}

type staged struct {
	dir       *Dir
	file      *os.File
	hash      resource.Hash
	size      int64
	committed bool
}

func (s *staged) ReadAt(p []byte, offset int64) (int, error) { return s.file.ReadAt(p, offset) }
func (s *staged) Hash() resource.Hash                        { return s.hash }
func (s *staged) Size() int64                                { return s.size }

func (s *staged) Commit(context.Context) error {
	target := s.dir.path(s.hash)
	shard := filepath.Dir(target)
	if err := errors.Join(s.file.Sync(), os.MkdirAll(shard, 0o700)); err != nil {
		return err
	}
	if err := os.Rename(s.file.Name(), target); err != nil {
		return err
	}
	s.committed = true
	return errors.Join(syncDir(shard), syncDir(s.dir.root))
}

func (s *staged) Close() error {
	err := s.file.Close()
	if !s.committed {
		err = errors.Join(err, ignoreMissing(os.Remove(s.file.Name())))
	}
	return err
}

func syncDir(path string) error {
	dir, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(dir.Sync(), dir.Close())
}

func ignoreMissing(err error) error {
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}
