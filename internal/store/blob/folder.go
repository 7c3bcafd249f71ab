package blob

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"
	"time"
)

// folder is the backend on a file system. Its staging folder is inside it, so that a put is a
// rename.
type folder string

func (f folder) String() string          { return string(f) }
func (f folder) path(name string) string { return filepath.Join(string(f), filepath.FromSlash(name)) }

func (f folder) prepare(context.Context) error { return syncDir(filepath.Dir(string(f))) }

// get returns an *os.File, which net/http can send with sendfile.
func (f folder) get(_ context.Context, name string, offset int64) (io.ReadCloser, int64, error) {
	file, err := os.Open(f.path(name))
	if err != nil {
		return nil, 0, err
	}
	size, err := file.Seek(0, io.SeekEnd)
	if err == nil {
		_, err = file.Seek(offset, io.SeekStart)
	}
	if err != nil {
		return nil, 0, errors.Join(err, file.Close())
	}
	return file, size, nil
}

func (f folder) put(_ context.Context, name string, content *staged) error {
	target := f.path(name)
	shard := filepath.Dir(target)
	if err := errors.Join(content.file.Sync(), os.MkdirAll(shard, 0o700)); err != nil {
		return err
	}
	if err := os.Rename(content.file.Name(), target); err != nil {
		return err
	}
	content.moved = true
	return errors.Join(syncDir(shard), syncDir(string(f)))
}

func (f folder) remove(_ context.Context, name string) error {
	// Freeing a large file's blocks is slow, and happens when its last descriptor is closed.
	// Holding it open and closing it in the background keeps that out of the request.
	if file, err := os.Open(f.path(name)); err == nil {
		defer func() { go file.Close() }()
	}
	return ignoreMissing(os.Remove(f.path(name)))
}

func (f folder) walk(ctx context.Context, visit func(string) error) error {
	return fs.WalkDir(os.DirFS(string(f)), ".", func(name string, entry fs.DirEntry, err error) error {
		switch {
		case name == "lost+found":
			return fs.SkipDir
		case err != nil || ctx.Err() != nil:
			return errors.Join(ignoreMissing(err), context.Cause(ctx))
		case entry.IsDir() || strings.HasPrefix(entry.Name(), ".nfs"): // NFS's name for a removed file that is still open
			return nil
		}
		return visit(name)
	})
}

func (folder) tidy(context.Context, time.Time) error { return nil }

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
