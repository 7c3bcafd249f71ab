package upkeep

import (
	"context"
	"encoding/hex"
	"errors"
	"io"
	"io/fs"
	"os"
	"path"
	"path/filepath"
	"strings"

	"github.com/nostrpod/nostrpod/internal/certs"
	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/internal/signed"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/auditdb"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

// Check reads all of a data folder and changes nothing. A server may be running.
func Check(ctx context.Context, dir string) (*Report, error) {
	view, err := store.OpenView(ctx, dir)
	if err != nil {
		return nil, err
	}
	defer view.Close()
	r := newReport()
	// Before the database is read: a blob has its row before it has its file.
	files, err := r.survey(dir)
	if err != nil {
		return nil, err
	}
	err = auditdb.Run(ctx, view, func(a auditdb.Audit) (err error) {
		r.Totals, err = a.Totals(ctx)
		return errors.Join(err,
			a.Faults(ctx, func(fault string) { r.fault("%s", fault) }),
			a.Events(ctx, r.checkEvent),
			a.Blobs(ctx, func(b auditdb.Blob) error { return r.checkBlob(ctx, dir, b) }),
			r.findOrphans(ctx, a, files))
	})
	if err != nil {
		r.fault("the database cannot be read to its end: %s", strings.ReplaceAll(err.Error(), "\n", "; "))
	}
	return r, context.Cause(ctx)
}

// survey looks at the modes of the server's files, and lists the blobs on disk.
func (r *Report) survey(dir string) (blobs []resource.Hash, err error) {
	err = fs.WalkDir(os.DirFS(dir), ".", func(name string, entry fs.DirEntry, err error) error {
		top, _, _ := strings.Cut(name, "/")
		if name == "." || errors.Is(err, fs.ErrNotExist) {
			return nil
		}
		if ours := top == blob.FolderName || top == certs.FolderName || strings.HasPrefix(top, store.FileName); !ours && entry.IsDir() {
			return fs.SkipDir
		} else if !ours || err != nil {
			return err
		}
		// What lies deeper is behind its folder's mode.
		if info, err := os.Stat(filepath.Join(dir, name)); name == top && err == nil && info.Mode().Perm()&0o077 != 0 {
			r.fault("%s is open to other users; chmod go= it", name)
		}
		if top != blob.FolderName || entry.IsDir() || path.Base(path.Dir(name)) == "staging" {
			return nil
		}
		if hash, _ := hex.DecodeString(entry.Name()); len(hash) == len(resource.Hash{}) && blobPath(resource.Hash(hash)) == name {
			blobs = append(blobs, resource.Hash(hash))
		} else {
			r.fault("%s is no blob, and can be moved away", name)
		}
		return nil
	})
	return blobs, err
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

func (r *Report) checkBlob(ctx context.Context, dir string, b auditdb.Blob) error {
	var found digest
	file, err := os.Open(filepath.Join(dir, blobPath(b.Hash)))
	if err == nil {
		defer file.Close()
		found, err = pour(ctx, io.Discard, file)
	}
	if err != nil {
		r.fault("%s is lost: %v", b.User, err)
	} else {
		r.tally(b, found)
	}
	return context.Cause(ctx)
}

func (r *Report) findOrphans(ctx context.Context, a auditdb.Audit, files []resource.Hash) error {
	for _, hash := range files {
		known, err := a.Knows(ctx, hash)
		if err != nil {
			return err
		}
		if !known {
			r.fault("%s belongs to no resource, and can be moved away", blobPath(hash))
		}
	}
	return nil
}
