package backup

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store/auditdb"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

const parallelCopies = 8

// copyBlobs copies every blob in use. When resuming, it keeps what the earlier run copied if
// that is intact and still in use, and removes the rest.
func (r *mover) copyBlobs(ctx context.Context, resuming bool) error {
	a := auditdb.Of(r.view)
	total, err := a.BlobCount(ctx)
	if err != nil {
		return err
	}
	var mu sync.Mutex
	var done int
	copies, copying := errgroup.WithContext(ctx)
	copies.SetLimit(parallelCopies)
	err = a.Blobs(copying, func(b auditdb.Blob) error {
		copies.Go(func() error {
			found, err := r.copyBlob(copying, b, resuming)
			mu.Lock()
			defer mu.Unlock()
			switch {
			case errors.Is(err, resource.ErrNoBlob):
				r.lost(b, err)
			case err != nil:
				return fmt.Errorf("copy %s: %w", b.UsedBy, err)
			default:
				r.countBlob(b, found)
			}
			done++
			r.Progress("copying large files", done, total)
			return nil
		})
		return context.Cause(copying)
	})
	if failed := copies.Wait(); failed != nil {
		return failed
	}
	if err != nil || !resuming {
		return err
	}
	return r.to.Walk(ctx, func(name string) error {
		hash, ok := blob.ParseName(name)
		if known, err := a.KnowsBlob(ctx, hash); known || !ok || err != nil {
			return err
		}
		return r.to.Remove(ctx, hash)
	})
}

// copyBlob returns the digest of the source's blob, and stores the copy only if that digest is
// the expected one.
func (r *mover) copyBlob(ctx context.Context, b auditdb.Blob, resuming bool) (digest, error) {
	want := digest{b.Hash, b.Size}
	if resuming {
		if found, err := digestOf(ctx, r.to, b.Hash); err == nil && found == want {
			return found, nil
		}
	}
	content, err := r.from.Open(ctx, b.Hash, 0)
	if err != nil {
		return digest{}, err
	}
	defer content.Close()
	staged, err := r.to.Stage(ctx, contextReader{ctx, content})
	if err != nil {
		return digest{}, err
	}
	defer staged.Close()
	if found := (digest{staged.Hash(), staged.Size()}); found != want {
		return found, nil
	}
	if err := staged.Commit(ctx); err != nil {
		return digest{}, err
	}
	found, err := digestOf(ctx, r.to, b.Hash)
	if errors.Is(err, resource.ErrNoBlob) || err == nil && found != want {
		err = fmt.Errorf("%s does not give back what was written", r.to)
	}
	return found, err
}
