package blob

import (
	"context"
	"crypto/sha256"
	"errors"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

const copyBuffer = 256 << 10

// staged is an upload in a temporary file. It implements resource.Staged.
type staged struct {
	backend backend
	file    *os.File
	hash    resource.Hash
	size    int64
	moved   bool // the file has left the staging folder
}

// Stage implements resource.Blobs.
func (s *Store) Stage(_ context.Context, r io.Reader) (resource.Staged, error) {
	content, err := s.stage(r)
	if err != nil {
		return nil, err
	}
	return content, nil
}

func (s *Store) stage(r io.Reader) (*staged, error) {
	file, err := os.CreateTemp(s.staging, "")
	if err != nil {
		return nil, err
	}
	content, sum := &staged{backend: s.backend, file: file}, sha256.New()
	// The wrapper hides any WriteTo method, which would copy with a small buffer of its own.
	if content.size, err = io.CopyBuffer(io.MultiWriter(file, sum), struct{ io.Reader }{r}, make([]byte, copyBuffer)); err != nil {
		return nil, errors.Join(err, content.Close())
	}
	content.hash = resource.Hash(sum.Sum(nil))
	return content, nil
}

func (s *staged) ReadAt(p []byte, offset int64) (int, error) { return s.file.ReadAt(p, offset) }
func (s *staged) Hash() resource.Hash                        { return s.hash }
func (s *staged) Size() int64                                { return s.size }
func (s *staged) Commit(ctx context.Context) error           { return s.backend.put(ctx, Name(s.hash), s) }

func (s *staged) Close() error {
	err := s.file.Close()
	if !s.moved {
		err = errors.Join(err, ignoreMissing(os.Remove(s.file.Name())))
	}
	return err
}

func (s *Store) tidyStaging(before time.Time) error {
	entries, err := os.ReadDir(s.staging)
	for _, entry := range entries {
		if info, statErr := entry.Info(); statErr == nil && info.ModTime().Before(before) {
			err = errors.Join(err, ignoreMissing(os.Remove(filepath.Join(s.staging, entry.Name()))))
		}
	}
	return err
}
