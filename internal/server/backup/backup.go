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
	"github.com/nostrpod/nostrpod/internal/store/transfer"
)

// A backup is a tar file of the database, always as SQLite, and of the blobs that
// it uses. It ends with their hashes, as sha256sum writes them.
const (
	sumsName = "SHA256SUMS"
	sumsLine = "%x  %s\n"
)

// Backup writes one moment of an installation, while servers may be running. It
// needs room for the database under scratch. A blob that is lost or damaged is
// a fault in the report, and does not cost the rest its backup.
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
	p := &packer{tar: tar.NewWriter(buffered), report: newReport()}
	if err := p.addFile(ctx, scratch, store.FileName); err != nil {
		return nil, err
	}
	if err := p.addBlobs(ctx, scratch, live); err != nil {
		return nil, err
	}
	sums := bytes.NewReader(p.sums)
	if _, err := p.add(ctx, sumsName, sums.Size(), sums); err != nil {
		return nil, err
	}
	return p.report, errors.Join(p.tar.Close(), buffered.Flush())
}

func copyDatabase(ctx context.Context, view *store.View, dir string) error {
	if !view.Shared() {
		return view.CopyTo(ctx, dir)
	}
	db, err := store.Open(ctx, dir)
	if err != nil {
		return err
	}
	tables, err := transfer.Plan(ctx, view, db)
	if err == nil {
		_, err = tables.Run(ctx, func(int, int) {})
	}
	// Closing moves the log into the file.
	if err := errors.Join(err, db.Close()); err != nil {
		return err
	}
	if _, err := os.Stat(filepath.Join(dir, store.FileName+"-wal")); err == nil {
		return errors.New("SQLite could not finish the file; the disk may be full")
	}
	return nil
}

// BackupToFile is Backup to a new file, which appears only when it is whole and on disk.
func BackupToFile(ctx context.Context, at config.Storage, name string) (*Report, error) {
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

type packer struct {
	tar    *tar.Writer
	sums   []byte
	report *Report
}

func (p *packer) addBlobs(ctx context.Context, copied string, live installation) error {
	view, err := store.OpenView(ctx, copied, store.Postgres{})
	if err != nil {
		return err
	}
	defer view.Close()
	a := auditdb.Of(view)
	if p.report.Totals, err = a.Totals(ctx); err != nil {
		return err
	}
	deed, err := blob.DeedOf(ctx, view)
	if err != nil {
		return err
	}
	if marker := strings.NewReader(string(deed.Marker()) + "\n"); deed != "" {
		if _, err := p.add(ctx, path.Join(blob.FolderName, blob.MarkerName), marker.Size(), marker); err != nil {
			return err
		}
	}
	return a.Blobs(ctx, func(b auditdb.Blob) error {
		content, size, err := live.blobs.Get(ctx, b.Hash, 0)
		if errors.Is(err, resource.ErrNoBlob) {
			p.report.lost(b, err)
			return nil
		}
		if err != nil {
			return err
		}
		defer content.Close()
		found, err := p.add(ctx, blobPath(b.Hash), size, content)
		p.report.tally(b, found)
		return err
	})
}

func (p *packer) addFile(ctx context.Context, dir, name string) error {
	file, err := os.Open(filepath.Join(dir, name))
	if err != nil {
		return err
	}
	defer file.Close()
	info, err := file.Stat()
	if err == nil {
		_, err = p.add(ctx, name, info.Size(), file)
	}
	return err
}

func (p *packer) add(ctx context.Context, name string, size int64, content io.Reader) (digest, error) {
	if err := p.tar.WriteHeader(&tar.Header{Name: name, Size: size, Mode: 0o600, ModTime: time.Now().Truncate(time.Second)}); err != nil {
		return digest{}, err
	}
	found, err := pour(ctx, p.tar, content)
	p.sums = fmt.Appendf(p.sums, sumsLine, found.hash[:], name)
	return found, err
}

func syncFolder(path string) error {
	folder, err := os.Open(path)
	if err != nil {
		return err
	}
	return errors.Join(folder.Sync(), folder.Close())
}
