package backup

import (
	"archive/tar"
	"bufio"
	"cmp"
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

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

var (
	errNoBackup = errors.New("this is not a file that `nostrpod backup` wrote, plain or through gzip")
	errCutOff   = errors.New("the backup is cut off; use a whole copy")
	errDamaged  = errors.New("the backup is damaged, and does not match its own hashes; use another copy")
)

// Restore unpacks a backup into a data folder that is missing or empty, and checks it. If the
// settings name another database or blob store, which must be empty too, it moves the data
// there. A backup that is cut off or damaged leaves them all empty.
func Restore(ctx context.Context, from io.Reader, to config.Storage) (*Report, error) {
	dir := to.Data
	if err := ensureEmptyDir(dir); err != nil {
		return nil, err
	}
	// Staging is inside the data folder, because that may be a mount point and a rename cannot
	// cross one.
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
	report, err := Check(ctx, config.Storage{Data: staging})
	if err != nil {
		return nil, err
	}
	if err := syncFolders(staging); err != nil {
		return nil, err
	}
	// The database goes last, so that a crash leaves nothing that looks whole.
	if to.Database != "" || to.Blobs != "" {
		err = moveToStorage(ctx, staging, to)
	} else if err = os.Rename(filepath.Join(staging, blob.FolderName), filepath.Join(dir, blob.FolderName)); errors.Is(err, fs.ErrNotExist) {
		err = nil
	}
	if err != nil || to.Database != "" {
		return report, err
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

func moveToStorage(ctx context.Context, staging string, to config.Storage) error {
	// An earlier release may have made the backup, and opening the database migrates it.
	db, err := store.Open(ctx, staging)
	if err != nil {
		return err
	}
	if err := db.Close(); err != nil {
		return err
	}
	to.Data, to.Blobs = staging, cmp.Or(to.Blobs, blob.Location(filepath.Join(to.Data, blob.FolderName)))
	_, err = Move{To: to, restoring: true}.Run(ctx)
	return err
}

// ensureEmptyDir creates dir if it is missing, and fails if it holds anything.
func ensureEmptyDir(dir string) error {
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
			return errors.Join(errNoBackup, fileError(err))
		case errors.Is(err, io.EOF):
			return errCutOff
		case errors.Is(err, tar.ErrHeader):
			return errDamaged
		case err != nil:
			return err
		case header.Name == sumsName:
			listed, err := copyAndHash(ctx, io.Discard, archive)
			if err == nil && listed.hash != resource.Hash(sums.Sum(nil)) {
				err = errDamaged
			}
			return err
		case header.Typeflag != tar.TypeReg || (!first && !isBlobEntry(header.Name)):
			return fmt.Errorf("%w: it holds %q", errNoBackup, header.Name)
		}
		found, err := extract(ctx, filepath.Join(dir, header.Name), archive)
		if err != nil {
			return err
		}
		fmt.Fprintf(sums, sumsLine, found.hash[:], header.Name)
	}
}

// fileError returns err if it comes from the file system, and nil if it is about the tar
// format.
func fileError(err error) error {
	if pathErr, ok := errors.AsType[*fs.PathError](err); ok {
		return pathErr
	}
	return nil
}

// isBlobEntry reports whether an entry's name is a safe path inside the blob folder.
func isBlobEntry(name string) bool {
	top, _, deeper := strings.Cut(name, "/")
	return fs.ValidPath(name) && filepath.IsLocal(name) && deeper && top == blob.FolderName
}

func extract(ctx context.Context, path string, content io.Reader) (digest, error) {
	if err := os.MkdirAll(filepath.Dir(path), 0o700); err != nil {
		return digest{}, err
	}
	file, err := os.OpenFile(path, os.O_CREATE|os.O_EXCL|os.O_WRONLY, 0o600)
	if err != nil {
		return digest{}, err
	}
	found, err := copyAndHash(ctx, file, content)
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
