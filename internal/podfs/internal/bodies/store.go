// Package bodies moves content between callers and storage. A small body stays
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

	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// InlineLimit is the size of the largest body that is not a blob.
const InlineLimit = 128 << 10

const (
	// abandonedAfter is how long unfinished uploads are left alone. Those of a
	// crashed process cannot be told from those of another that is running.
	abandonedAfter = time.Hour
	tidyEvery      = 10 * time.Minute
	// A request spends at most maxSweepTime on removing blobs. A job removes the
	// rest within resumeSweepEvery.
	maxSweepTime     = 3 * time.Second
	resumeSweepEvery = 30 * time.Second
)

// Store stores and reads bodies.
type Store struct {
	Ledger resource.Ledger
	Blobs  resource.Blobs
	Log    *slog.Logger

	sweepUnfinished atomic.Bool
}

// Open reads a stored body from an offset.
func (s *Store) Open(ctx context.Context, body *resource.Body, offset int64) (io.ReadCloser, error) {
	if body.Blob == nil {
		return io.NopCloser(bytes.NewReader(body.Inline[offset:])), nil
	}
	return s.Blobs.Open(ctx, *body.Blob, offset)
}

// Bytes returns all of a stored body. The caller must not change them.
func (s *Store) Bytes(ctx context.Context, body *resource.Body) ([]byte, error) {
	if body.Blob == nil {
		return body.Inline, nil
	}
	r, err := s.Blobs.Open(ctx, *body.Blob, 0)
	if err != nil {
		return nil, err
	}
	defer r.Close()
	data := make([]byte, body.Size)
	_, err = io.ReadFull(r, data)
	return data, err
}

// Sweep removes the blobs that have gone out of use. What it fails to remove, or
// has no time for, is left to Jobs. It runs even if the caller has lost its access.
func (s *Store) Sweep(ctx context.Context) {
	ctx, stop := context.WithCancel(readset.Waive(context.WithoutCancel(ctx)))
	defer stop()
	defer time.AfterFunc(maxSweepTime, stop).Stop()
	s.report(s.sweep(ctx))
}

func (s *Store) sweep(ctx context.Context) error {
	err := s.Ledger.Sweep(ctx, time.Now(), s.Blobs.Remove)
	if err != nil {
		s.sweepUnfinished.Store(true)
	}
	return err
}

// Jobs remove the files that crashes and requests have left behind.
func (s *Store) Jobs() []jobs.Job {
	return []jobs.Job{
		{Name: "remove abandoned files", Every: tidyEvery, Run: func(ctx context.Context) error {
			return errors.Join(s.sweep(ctx), s.Blobs.Tidy(ctx, time.Now().Add(-abandonedAfter)))
		}},
		{Name: "remove unused files", Every: resumeSweepEvery, Run: func(ctx context.Context) error {
			if !s.sweepUnfinished.Swap(false) {
				return nil
			}
			return s.sweep(ctx)
		}},
	}
}

func (s *Store) report(err error) {
	if err != nil && !errors.Is(err, context.Canceled) {
		s.Log.Error("cannot remove unused files", "error", err)
	}
}
