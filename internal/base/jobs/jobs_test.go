package jobs_test

import (
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/jobs"
)

func TestAJobRunsAtTheStartPeriodicallyAndWhenWoken(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		ctx, cancel := context.WithTimeout(t.Context(), 150*time.Second)
		defer cancel()
		start, wake := time.Now(), jobs.NewSignal()
		time.AfterFunc(10*time.Second, wake.Send)
		var seconds []float64
		var log strings.Builder
		once := 0
		jobs.Run(ctx, slog.New(slog.NewTextHandler(&log, nil)),
			jobs.Job{Name: "once", Run: func(context.Context) error { once++; return nil }},
			jobs.Job{Name: "tidy", Every: time.Minute, Wake: wake, Run: func(context.Context) error {
				if seconds = append(seconds, time.Since(start).Seconds()); len(seconds) == 1 {
					panic("first")
				}
				return errors.New("later")
			}})
		if !slices.Equal(seconds, []float64{0, 10, 60, 120}) || once != 1 {
			t.Errorf("the periodic job ran at %v, and the other %d times", seconds, once)
		}
		if text := log.String(); !strings.Contains(text, "panic: first") || strings.Count(text, "job=tidy error=later") != 3 {
			t.Errorf("the log is %s", text)
		}
	})
}
