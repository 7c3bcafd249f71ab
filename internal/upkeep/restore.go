package upkeep

import (
	"archive/tar"
	"bufio"
	"compress/gzip"
	"context"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"strings"

	"github.com/nostrpod/nostrpod/internal/certs"
	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

var (
	errNoBackup = errors.New("this is not a file that `nostrpod backup` wrote, plain or through gzip")
	errCutOff   = errors.New("the backup is cut off; use a whole copy")
	errDamaged  = errors.New("the backup is damaged, and does not match its own hashes; use another copy")
)

// Restore unpacks a backup into a folder that is missing or empty, and checks
// it. Unless the backup is whole, the folder is left empty.
func Restore(ctx context.Context, from io.Reader, dir string) (*Report, error) {
	if err := claim(dir); err != nil {
		return nil, err
	}
	// Inside the folder, which may be a mount point.
	staging, err := os.MkdirTemp(dir, "restoring-")
	if err != nil {
		return nil, err
	}
	defer os.RemoveAll(staging)
	if err := unpack(ctx, from, staging); errors.Is(err, io.ErrUnexpectedEOF) {
		return nil, errCutOff
	} else if err != nil {
		return nil, err
	}
	report, err := Check(ctx, staging)
	if err != nil {
		return nil, err
	}
	if err := syncFolders(staging); err != nil {
		return nil, err
	}
	// The database goes last, so that a crash leaves nothing that looks whole.
	for _, name := range []string{blob.FolderName, certs.FolderName} {
		if err := os.Rename(filepath.Join(staging, name), filepath.Join(dir, name)); err != nil && !errors.Is(err, fs.ErrNotExist) {
			return nil, err
		}
	}
	if err := syncFolder(dir); err != nil {
		return nil, err
	}
	if _, err := os.Lstat(filepath.Join(dir, store.FileName)); err == nil {
		return nil, fmt.Errorf("a server has started on %s meanwhile; stop it, and restore into an empty folder", dir)
	}
	if err := os.Rename(filepath.Join(staging, store.FileName), filepath.Join(dir, store.FileName)); err != nil {
		return nil, err
	}
	return report, syncFolder(dir)
}

func claim(dir string) error {
	if err := os.MkdirAll(dir, 0o700); err != nil {
		return err
	}
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		if entry.Name() != "lost+found" {
			return fmt.Errorf("%s holds %s, and a restore replaces nothing; move the folder away, or name an empty one with --data", dir, entry.Name())
		}
	}
	return err
}

func unpack(ctx context.Context, from io.Reader, dir string) error {
	buffered := bufio.NewReaderSize(from, 256<<10)
	from = buffered
	if magic, _ := buffered.Peek(2); string(magic) == "\x1f\x8b" {
		unzipped, err := gzip.NewReader(buffered)
		if err != nil {
			return err
		}
		from = unzipped
	}
	archive, sums := tar.NewReader(from), sha256.New()
	for first := true; ; first = false {
		header, err := archive.Next()
		switch {
		case first && (err != nil || header.Name != store.FileName):
			return errors.Join(errNoBackup, readFault(err))
		case errors.Is(err, io.EOF):
			return errCutOff
		case errors.Is(err, tar.ErrHeader):
			return errDamaged
		case err != nil:
			return err
		case header.Name == sumsName:
			listed, err := pour(ctx, io.Discard, archive)
			if err == nil && listed.hash != resource.Hash(sums.Sum(nil)) {
				err = errDamaged
			}
			return err
		case header.Typeflag != tar.TypeReg || (!first && !belongs(header.Name)):
			return fmt.Errorf("%w: it holds %q", errNoBackup, header.Name)
		}
		found, err := extract(ctx, filepath.Join(dir, header.Name), archive)
		if err != nil {
			return err
		}
		fmt.Fprintf(sums, sumsLine, found.hash[:], header.Name)
	}
}

// readFault keeps the system's errors, and drops tar's.
func readFault(err error) error {
	if fault, ok := errors.AsType[*fs.PathError](err); ok {
		return fault
	}
	return nil
}

func belongs(name string) bool {
	top, _, deeper := strings.Cut(name, "/")
	return fs.ValidPath(name) && filepath.IsLocal(name) && deeper && (top == blob.FolderName || top == certs.FolderName)
}

func extract(ctx context.Context, path string, content io.Reader) (digest, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return digest{}, err
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return digest{}, err
	}
	found, err := pour(ctx, file, content)
	return found, errors.Join(err, file.Sync(), file.Close())
}

func syncFolders(root string) error {
	return filepath.WalkDir(root, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && entry.IsDir() {
			err = syncFolder(path)
		}
		return err
	})
}
