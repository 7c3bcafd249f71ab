// Package bodies moves content between requests and storage. A small body stays
// in memory and goes into the database; a large one streams into a blob.
package bodies

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// InlineLimit is the size of the largest body that is not a blob.
const InlineLimit = 128 << 10

const (
	// abandonedAfter is how long a crashed process's uploads are left alone,
	// since they look like those of another that is running.
	abandonedAfter = time.Hour
	tidyEvery      = 10 * time.Minute
	// A request sweeps for sweepShare, and leaves the rest to be caught up with.
	sweepShare, catchUpEvery = 3 * time.Second, 30 * time.Second
)

// Keeper stores and reads bodies.
type Keeper struct {
	Ledger resource.Ledger
	Blobs  resource.Blobs
	Log    *slog.Logger

	behind atomic.Bool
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

// Sweep removes the blobs that have gone out of use. What it fails to remove, or
// has no time for, is left to Run.
func (k *Keeper) Sweep(ctx context.Context) {
	ctx, stop := context.WithCancel(context.WithoutCancel(ctx))
	defer stop()
	defer time.AfterFunc(sweepShare, stop).Stop()
	k.sweep(ctx)
}

func (k *Keeper) sweep(ctx context.Context) {
	if err := k.Ledger.Sweep(ctx, time.Now(), k.Blobs.Remove); err != nil {
		k.behind.Store(true)
		k.report(err)
	}
}

// Run clears away what crashes and requests have left, until ctx ends.
func (k *Keeper) Run(ctx context.Context) {
	var tidied time.Time
	for {
		due := time.Since(tidied) >= tidyEvery
		if k.behind.Swap(false) || due {
			k.sweep(ctx)
		}
		if due {
			tidied = time.Now()
			k.report(k.Blobs.Tidy(ctx, tidied.Add(-abandonedAfter)))
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(catchUpEvery):
		}
	}
}

func (k *Keeper) report(err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		k.Log.Error("cannot remove unused files", "error", err)
	}
}
