// Package bodies moves content between requests and storage. A small body stays
// in memory and goes into the database; a large one streams into a blob.
package bodies

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"time"

	"github.com/nostrpod/nostrpod/internal/resource"
)

// InlineLimit is the size of the largest body that is not a blob.
const InlineLimit = 128 << 10

const (
	// abandonedAfter is how long a crashed process's uploads are left alone,
	// since they look like those of another that is running.
	abandonedAfter = time.Hour
	tidyEvery      = 10 * time.Minute
)

// Keeper stores and reads bodies.
type Keeper struct {
	Ledger resource.Ledger
	Blobs  resource.Blobs
	Log    *slog.Logger
}

// Open reads a stored body from an offset.
func (k *Keeper) Open(ctx context.Context, body *resource.Body, offset int64) (io.ReadCloser, error) {
	if body.Blob == nil {
		return io.NopCloser(bytes.NewReader(body.Inline[offset:])), nil
	}
	return k.Blobs.Open(ctx, *body.Blob, offset)
}

// Bytes returns all of a stored body. The caller must not change them.
func (k *Keeper) Bytes(ctx context.Context, body *resource.Body) ([]byte, error) {
	if body.Blob == nil {
		return body.Inline, nil
	}
	r, err := k.Blobs.Open(ctx, *body.Blob, 0)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data := make([]byte, body.Size)
	_, err = io.ReadFull(r, data)
	return data, err
}

// Sweep removes the blobs that have gone out of use. What it fails to remove is
// left for the next sweep.
func (k *Keeper) Sweep(ctx context.Context) {
	ctx = context.WithoutCancel(ctx)
	k.report(k.Ledger.Sweep(ctx, time.Now(), func(blob resource.Hash) error { return k.Blobs.Remove(ctx, blob) }))
}

// Run clears away what crashes have left, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	for {
		k.Sweep(ctx)
		k.report(k.Blobs.Tidy(ctx, time.Now().Add(-abandonedAfter)))
		select {
		case <-ctx.Done():
			return
		case <-time.After(tidyEvery):
		}
	}
}

func (k *Keeper) report(err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		k.Log.Error("cannot remove unused files", "error", err)
	}
}
