package backup

import (
	"archive/tar"
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path"
	"path/filepath"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/auditdb"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/store/dbcopy"
)

// A backup is a tar file that holds the database, always in SQLite's format, and the blobs
// that it uses. The last entry lists their hashes in the format of sha256sum.
const (
	sumsName = "SHA256SUMS"
	sumsLine = "%x  %s\n"
)

// Backup writes a consistent snapshot of an installation, even while servers are running. It
// needs disk space for a copy of the database under scratch. A lost or damaged blob is listed
// in the report, and everything else is still backed up.
func Backup(ctx context.Context, at config.Storage, scratch string, to io.Writer) (*Report, error) {
	live, err := openInstallation(ctx, at)
	if err != nil {
		return nil, err
	}
	defer live.Close()
	if scratch, err = os.MkdirTemp(scratch, ".nostrpod-backup-"); err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	if err := copyDatabase(ctx, live.View, scratch); err != nil {
		return nil, fmt.Errorf("copy the database to %s: %w", scratch, err)
	}

	buffered := bufio.NewWriterSize(to, 256<<10)
	w := &archiveWriter{tar: tar.NewWriter(buffered), report: newReport()}
	if err := w.addFile(ctx, scratch, store.FileName); err != nil {
		return nil, err
	}
	if err := w.addBlobs(ctx, scratch, live); err != nil {
		return nil, err
	}
	sums := bytes.NewReader(w.sums)
	if _, err := w.add(ctx, sumsName, sums.Size(), sums); err != nil {
		return nil, err
	}
	return w.report, errors.Join(w.tar.Close(), buffered.Flush())
}

func copyDatabase(ctx context.Context, view *store.View, dir string) error {
	if !view.Shared() {
		return view.CopyTo(ctx, dir)
	}
	db, err := store.Open(ctx, dir)
	if err != nil {
		return err
	}
	tables, err := dbcopy.Plan(ctx, view, db)
	if err == nil {
		_, err = tables.Run(ctx, func(int, int) {})
	}
	// Closing checkpoints the write-ahead log into the database file.
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(dir, store.FileName+"-wal")); err == nil {
		return errors.New("SQLite could not finish the file; the disk may be full")
	}
	return nil
}

// ToFile is Backup to a new file, which appears only when it is whole and on disk.
func ToFile(ctx context.Context, at config.Storage, name string) (*Report, error) {
	if _, err := os.Lstat(name); err == nil {
		return nil, fmt.Errorf("%s exists, and a backup replaces nothing; name a new file", name)
	}
	file, err := os.CreateTemp(filepath.Dir(name), ".nostrpod-backup-")
	if err != nil {
		return nil, err
	}
	defer os.Remove(file.Name())
	report, err := Backup(ctx, at, filepath.Dir(name), file)
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return nil, err
	}
	if err := os.Rename(file.Name(), name); err != nil {
		return nil, err
	}
	return report, syncFolder(filepath.Dir(name))
}

// archiveWriter writes the entries of a backup and collects their hashes.
type archiveWriter struct {
	tar    *tar.Writer
	sums   []byte
	report *Report
}

func (w *archiveWriter) addBlobs(ctx context.Context, copied string, live installation) error {
	view, err := store.OpenView(ctx, copied, store.Postgres{})
	if err != nil {
		return err
	}
	defer view.Close()
	a := auditdb.Of(view)
	if w.report.Totals, err = a.Totals(ctx); err != nil {
		return err
	}
	binding, err := blob.ReadBinding(ctx, view)
	if err != nil {
		return err
	}
	if marker := strings.NewReader(string(binding.Marker()) + "\n"); binding != "" {
		if _, err := w.add(ctx, path.Join(blob.FolderName, blob.MarkerName), marker.Size(), marker); err != nil {
			return err
		}
	}
	return a.Blobs(ctx, func(b auditdb.Blob) error {
		content, size, err := live.blobs.Get(ctx, b.Hash, 0)
		if errors.Is(err, resource.ErrNoBlob) {
			w.report.lost(b, err)
			return nil
		}
		if err != nil {
			return err
		}
		defer content.Close()
		found, err := w.add(ctx, blobPath(b.Hash), size, content)
		w.report.countBlob(b, found)
		return err
	})
}

func (w *archiveWriter) addFile(ctx context.Context, dir, name string) error {
	file, err := os.Open(filepath.Join(dir, name))
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err == nil {
		_, err = w.add(ctx, name, info.Size(), file)
	}
	return err
}

func (w *archiveWriter) add(ctx context.Context, name string, size int64, content io.Reader) (digest, error) {
	if err := w.tar.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: time.Now().Truncate(time.Second)}); err != nil {
		return digest{}, err
	}
	found, err := copyAndHash(ctx, w.tar, content)
	w.sums = fmt.Appendf(w.sums, sumsLine, found.hash[:], name)
	return found, err
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
