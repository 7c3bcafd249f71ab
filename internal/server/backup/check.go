package backup

import (
	"context"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/auditdb"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

// installation is a database and its blobs, opened for reading.
type installation struct {
	*store.View
	blobs *blob.Store
}

// openInstallation fails if the blob store belongs to another database.
func openInstallation(ctx context.Context, at config.Storage) (in installation, err error) {
	if in.blobs, err = blob.Open(at.Blobs, at.Data); err != nil {
		return in, err
	}
	if in.View, err = store.OpenView(ctx, at.Data, at.Postgres()); err != nil {
		return in, err
	}
	binding, err := blob.ReadBinding(ctx, in.View)
	if err == nil {
		_, err = in.blobs.Verify(ctx, binding)
	}
	if err != nil {
		return in, errors.Join(err, in.Close())
	}
	return in, nil
}

// Check reads all of an installation and changes nothing. Servers may be running.
func Check(ctx context.Context, at config.Storage) (*Report, error) {
	in, err := openInstallation(ctx, at)
	if err != nil {
		return nil, err
	}
	defer in.Close()
	r := newReport()
	if err := r.checkModes(at.Data); err != nil {
		return nil, err
	}
	a := auditdb.Of(in.View)
	err = in.Read(ctx, func() (err error) {
		r.Totals, err = a.Totals(ctx)
		return errors.Join(err,
			a.Faults(ctx, func(fault string) { r.fault("%s", fault) }),
			a.Events(ctx, r.checkEvent),
			a.Blobs(ctx, func(b auditdb.Blob) error { return r.checkBlob(ctx, in.blobs, b) }))
	})
	err = errors.Join(err, in.blobs.Walk(ctx, func(name string) error { return r.checkOrphan(ctx, a, in.blobs, name) }))
	if errors.Is(err, fault.ErrUnavailable) {
		return nil, err // An outage does not mean that the data is damaged.
	}
	if err != nil {
		r.fault("the data cannot be read to its end: %s", strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	return r, context.Cause(ctx)
}

// checkModes checks permissions only at the top of dir, since a folder's mode protects what is
// inside it.
func (r *Report) checkModes(dir string) error {
	entries, err := os.ReadDir(dir)
	for _, entry := range entries {
		name := entry.Name()
		info, err := os.Stat(filepath.Join(dir, name))
		if ours := name == blob.FolderName || strings.HasPrefix(name, store.FileName); ours && err == nil && info.Mode().Perm()&0o077 != 0 {
			r.fault("%s is open to other users; chmod go= it", name)
		}
	}
	if errors.Is(err, fs.ErrNotExist) {
		return nil
	}
	return err
}

func (r *Report) checkEvent(seq int64, json []byte) {
	event, err := signed.ParseEvent(json)
	if err == nil {
		err = signed.Verify(event)
	}
	if err != nil {
		r.fault("event %d is damaged: %v", seq, err)
	}
}

func (r *Report) checkBlob(ctx context.Context, blobs *blob.Store, b auditdb.Blob) error {
	found, err := digestOf(ctx, blobs, b.Hash)
	switch {
	case errors.Is(err, fault.ErrUnavailable):
		return err
	case err != nil:
		r.lost(b, err)
	default:
		r.countBlob(b, found)
	}
	return context.Cause(ctx)
}

func digestOf(ctx context.Context, blobs *blob.Store, hash resource.Hash) (digest, error) {
	content, err := blobs.Open(ctx, hash, 0)
	if err != nil {
		return digest{}, err
	}
	defer content.Close()
	return copyAndHash(ctx, io.Discard, content)
}

// checkOrphan reports a stored file that the database does not know. It reads the current
// state and not a snapshot: a blob has a row from before it is stored until after it is
// removed, so a concurrent upload or sweep causes no false report.
func (r *Report) checkOrphan(ctx context.Context, a auditdb.Audit, blobs *blob.Store, name string) error {
	hash, ok := blob.ParseName(name)
	if !ok {
		r.fault("%s is no blob, and can be moved away", path.Join(blob.FolderName, name))
		return nil
	}
	if known, err := a.KnowsBlob(ctx, hash); known || err != nil {
		return err
	}
	// Since the listing, an earlier sweep may have removed the blob, and an upload of the same
	// content may have begun. So look at the file and then at the database once more.
	content, err := blobs.Open(ctx, hash, 0)
	if errors.Is(err, resource.ErrNoBlob) {
		return nil
	}
	if err != nil {
		return err
	}
	defer content.Close()
	known, err := a.KnowsBlob(ctx, hash)
	if !known && err == nil {
		r.fault("%s belongs to no resource, and can be moved away", blobPath(hash))
	}
	return err
}
