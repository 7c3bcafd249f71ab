package fetch

import (
	"context"
	"sync/atomic"
	"time"
)

// waitBudgetError matches ErrBusy, because the load is still running and a later try may
// succeed.
type waitBudgetError struct{}

func (waitBudgetError) Error() string        { return "another host has not answered yet; try again shortly" }
func (waitBudgetError) Is(target error) bool { return target == ErrBusy }

type waitBudgetKey struct{}

// WithWaitBudget limits the total time that Cache.Get calls with the returned context wait for
// loads. After that they fail with ErrBusy, while the loads continue. Use it while holding a
// lock or a resource that other requests need.
func WithWaitBudget(ctx context.Context, budget time.Duration) context.Context {
	left := new(atomic.Int64)
	left.Store(int64(budget))
	return context.WithValue(ctx, waitBudgetKey{}, left)
}

// await waits until ready is closed, ctx ends, or the time given to WithWaitBudget is used up.
func await(ctx context.Context, ready <-chan struct{}) error {
	var exhausted <-chan time.Time
	if left, ok := ctx.Value(waitBudgetKey{}).(*atomic.Int64); ok {
		exhausted = time.After(time.Duration(left.Load()))
		defer func(began time.Time) { left.Add(-int64(time.Since(began))) }(time.Now())
	}
	select {
	case <-ready:
		return nil
	case <-exhausted:
		return waitBudgetError{}
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

// detach returns the context for a load, without the caller's cancellation and wait budget.
func detach(ctx context.Context) context.Context {
	return context.WithValue(context.WithoutCancel(ctx), waitBudgetKey{}, nil)
}
