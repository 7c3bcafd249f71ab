package fetch

import (
	"context"
	"sync/atomic"
	"time"
)

// slowError counts as ErrBusy: there is no answer yet, and asking again may help.
type slowError struct{}

func (slowError) Error() string        { return "another host has not answered yet; try again shortly" }
func (slowError) Is(target error) bool { return target == ErrBusy }

type patienceKey struct{}

// WithPatience is for a caller that holds something which others need. Caches
// wait that long for it in all, and then give ErrBusy while their loads go on.
func WithPatience(ctx context.Context, most time.Duration) context.Context {
	left := new(atomic.Int64)
	left.Store(int64(most))
	return context.WithValue(ctx, patienceKey{}, left)
}

// await waits for ready as long as ctx and its patience last.
func await(ctx context.Context, ready <-chan struct{}) error {
	var spent <-chan time.Time
	if left, ok := ctx.Value(patienceKey{}).(*atomic.Int64); ok {
		spent = time.After(time.Duration(left.Load()))
		defer func(began time.Time) { left.Add(-int64(time.Since(began))) }(time.Now())
	}
	select {
	case <-ready:
		return nil
	case <-spent:
		return slowError{}
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// detach is the context of a load, which outlives the caller and its patience.
func detach(ctx context.Context) context.Context {
	return context.WithValue(context.WithoutCancel(ctx), patienceKey{}, nil)
}
