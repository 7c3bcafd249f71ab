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

const blobsAtOnce = 8

// copyBlobs keeps what an earlier run has copied, if it is whole and still in use.
func (r *mover) copyBlobs(ctx context.Context, again bool) error {
	a := auditdb.Of(r.view)
	total, err := a.BlobCount(ctx)
	if err != nil {
		return err
	}
	var mu sync.Mutex
	var done int
	copies, copying := errgroup.WithContext(ctx)
	copies.SetLimit(blobsAtOnce)
	err = a.Blobs(copying, func(b auditdb.Blob) error {
		copies.Go(func() error {
			found, err := r.copyBlob(copying, b, again)
			mu.Lock()
			defer mu.Unlock()
			switch {
			case errors.Is(err, resource.ErrNoBlob):
				r.lost(b, err)
			case err != nil:
				return fmt.Errorf("copy %s: %w", b.User, err)
			default:
				r.tally(b, found)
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
	if err != nil || !again {
		return err
	}
	return r.to.Walk(ctx, func(name string) error {
		hash, ok := blob.ParseName(name)
		if known, err := a.Knows(ctx, hash); known || !ok || err != nil {
			return err
		}
		return r.to.Remove(ctx, hash)
	})
}

// copyBlob returns what the source holds, and copies it only if that is right.
func (r *mover) copyBlob(ctx context.Context, b auditdb.Blob, again bool) (digest, error) {
	want := digest{b.Hash, b.Size}
	if again {
		if found, err := digestOf(ctx, r.to, b.Hash); err == nil && found == want {
			return found, nil
		}
	}
	content, err := r.from.Open(ctx, b.Hash, 0)
	if err != nil {
		return digest{}, err
	}
	defer content.Close()
	staged, err := r.to.Stage(ctx, interruptible{ctx, content})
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
