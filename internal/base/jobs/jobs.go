// Package jobs runs background work. A part of the server describes its work as
// Jobs and starts no goroutine for them; whoever owns its lifetime calls Run.
package jobs

import (
	"context"
	"fmt"
	"log/slog"
	"runtime/debug"
	"sync"
	"time"
)

// Job is work that is done once at the start, and then again periodically or
// when it is woken. With neither Every nor Wake, Run is called once and may last
// until its context ends.
type Job struct {
	// Name says in the log what failed, such as "remove unused files".
	Name  string
	Every time.Duration
	Wake  Signal
	Run   func(context.Context) error
}

// Signal wakes a job before its time. Several signals in a row count as one.
type Signal chan struct{}

// NewSignal returns a Signal for one Job.
func NewSignal() Signal { return make(Signal, 1) }

// Send never blocks.
func (s Signal) Send() {
	select {
	case s <- struct{}{}:
	default:
	}
}

// Run does the jobs side by side until ctx ends, and returns when all have
// stopped. A job that fails or panics is logged, and runs again at its next time.
func Run(ctx context.Context, log *slog.Logger, jobs ...Job) {
	var running sync.WaitGroup
	for _, job := range jobs {
		running.Go(func() { job.repeat(ctx, log) })
	}
	running.Wait()
}

func (j Job) repeat(ctx context.Context, log *slog.Logger) {
	var ticks <-chan time.Time
	if j.Every > 0 {
		ticker := time.NewTicker(j.Every)
		defer ticker.Stop()
		ticks = ticker.C
	}
	for {
		if err := j.runOnce(ctx); err != nil && ctx.Err() == nil {
			log.ErrorContext(ctx, "a background job failed", "job", j.Name, "error", err)
		}
		if ticks == nil && j.Wake == nil || ctx.Err() != nil {
			return
		}
		select {
		case <-ctx.Done():
			return
		case <-ticks:
		case <-j.Wake:
		}
	}
}

func (j Job) runOnce(ctx context.Context) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			err = fmt.Errorf("panic: %v\n%s", cause, debug.Stack())
		}
	}()
	return j.Run(ctx)
}
