package upkeep

import (
	"archive/tar"
	"bufio"
	"bytes"
	"context"
	"errors"
	"fmt"
	"io"
	"io/fs"
	"os"
	"path/filepath"
	"time"

	"github.com/nostrpod/nostrpod/internal/certs"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/auditdb"
)

// A backup is a tar file of the database, the blobs that it uses and the
// certificates. It ends with their hashes, as sha256sum writes them.
const (
	sumsName = "SHA256SUMS"
	sumsLine = "%x  %s\n"
)

// Backup writes one moment of a data folder, while a server may be running. It
// needs room for the database under scratch. A blob that is lost or damaged is
// a fault in the report, and does not cost the rest its backup.
func Backup(ctx context.Context, dir, scratch string, to io.Writer) (*Report, error) {
	live, err := store.OpenView(ctx, dir)
	if err != nil {
		return nil, err
	}
	defer live.Close()
	if scratch, err = os.MkdirTemp(scratch, ".nostrpod-backup-"); err != nil {
		return nil, err
	}
	defer os.RemoveAll(scratch)
	if err := live.CopyTo(ctx, scratch); err != nil {
		return nil, fmt.Errorf("copy the database to %s: %w", scratch, err)
	}

	buffered := bufio.NewWriterSize(to, 256<<10)
	p := &packer{tar: tar.NewWriter(buffered), report: newReport()}
	if _, err := p.addFile(ctx, scratch, store.FileName); err != nil {
		return nil, err
	}
	if err := p.addBlobs(ctx, scratch, dir); err != nil {
		return nil, err
	}
	if err := p.addCertificates(ctx, dir); err != nil {
		return nil, err
	}
	sums := bytes.NewReader(p.sums)
	if _, err := p.add(ctx, sumsName, sums.Size(), sums); err != nil {
		return nil, err
	}
	return p.report, errors.Join(p.tar.Close(), buffered.Flush())
}

// BackupToFile is Backup to a new file, which appears only when it is whole and on disk.
func BackupToFile(ctx context.Context, dir, name string) (*Report, error) {
	if _, err := os.Lstat(name); err == nil {
		return nil, fmt.Errorf("%s exists, and a backup replaces nothing; name a new file", name)
	}
	file, err := os.CreateTemp(filepath.Dir(name), ".nostrpod-backup-")
	if err != nil {
		return nil, err
	}
	defer os.Remove(file.Name())
	report, err := Backup(ctx, dir, filepath.Dir(name), file)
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

func (p *packer) addBlobs(ctx context.Context, copied, dir string) error {
	view, err := store.OpenView(ctx, copied)
	if err != nil {
		return err
	}
	defer view.Close()
	return auditdb.Run(ctx, view, func(a auditdb.Audit) (err error) {
		if p.report.Totals, err = a.Totals(ctx); err != nil {
			return err
		}
		return a.Blobs(ctx, func(b auditdb.Blob) error {
			found, err := p.addFile(ctx, dir, blobPath(b.Hash))
			if errors.Is(err, fs.ErrNotExist) {
				p.report.fault("%s is lost: %v", b.User, err)
				return nil
			}
			p.report.tally(b, found)
			return err
		})
	})
}

// addCertificates spares a restored server the authority's rate limits.
func (p *packer) addCertificates(ctx context.Context, dir string) error {
	return fs.WalkDir(os.DirFS(dir), certs.FolderName, func(name string, entry fs.DirEntry, err error) error {
		switch {
		case err == nil && name == certs.FolderName+"/locks":
			return fs.SkipDir
		case err == nil && entry.Type().IsRegular():
			_, err = p.addFile(ctx, dir, name)
		}
		if errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		return err
	})
}

func (p *packer) addFile(ctx context.Context, dir, name string) (digest, error) {
	file, err := os.Open(filepath.Join(dir, name))
	if err != nil {
		return digest{}, err
	}
	defer file.Close()
	info, err := file.Stat()
	if err != nil {
		return digest{}, err
	}
	return p.add(ctx, name, info.Size(), file)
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
