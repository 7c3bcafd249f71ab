package relay

import (
	"context"
	"fmt"
	"log/slog"
	"strings"
	"sync/atomic"
	"testing"
	"testing/synctest"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// jobStore has only the methods that the jobs call, and no database behind it.
type jobStore struct {
	Store
	prune func(context.Context) error
}

func (jobStore) Rules(context.Context) (events.Rules, error) { return events.Rules{}, nil }

func (jobStore) IndexWords(context.Context) (bool, error) { return false, nil }

func (s jobStore) Prune(ctx context.Context, _ events.Retention) (int, error) { return 0, s.prune(ctx) }

func newJobRelay(t *testing.T, log *errorLog, prune func(context.Context) error) *Relay {
	t.Helper()
	r, err := New(Options{
		URL: testkit.Must(origin.Parse("http://127.0.0.1")), Store: jobStore{prune: prune}, Log: slog.New(slog.NewTextHandler(log, nil)),
	})
	must(t, err)
	return r
}

// synctest also fails the test if a goroutine outlives the relay.
func TestJobsRunOnlyWhileRunDoes(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		var prunes atomic.Int32
		r := newJobRelay(t, &errorLog{}, func(context.Context) error { prunes.Add(1); return nil })
		wantPrunes := func(when string, want int32) {
			time.Sleep(prunePeriod + time.Second)
			if got := prunes.Load(); got != want {
				t.Errorf("%s: pruned %d times, want %d", when, got, want)
			}
		}
		wantPrunes("before Run", 0)
		ctx, cancel := context.WithCancel(t.Context())
		go r.Run(ctx)
		wantPrunes("during Run", 2)
		cancel()
		wantPrunes("after its context ended", 2)
		must(t, r.Close())
		r.Run(t.Context())
		wantPrunes("after Close", 2)
	})
}

func TestCloseEndsRunAndWaitsForIt(t *testing.T) {
	started := make(chan struct{})
	var finished atomic.Bool
	r := newJobRelay(t, &errorLog{}, func(ctx context.Context) error {
		close(started)
		awaitResume(ctx.Done())
		finished.Store(ctx.Err() != nil)
		return nil
	})
	go r.Run(context.Background())
	receive(t, "the job to start", started)
	must(t, r.Close())
	if !finished.Load() {
		t.Error("Close did not stop the job, or did not wait for it")
	}
}

func TestAnUnreachableDatabaseIsAWarningAndNotAFailedJob(t *testing.T) {
	synctest.Test(t, func(t *testing.T) {
		log := &errorLog{}
		r := newJobRelay(t, log, func(context.Context) error { return fmt.Errorf("prune: %w", fault.ErrUnavailable) })
		go r.Run(t.Context())
		synctest.Wait()
		if logged := log.take(); !strings.Contains(logged, "cannot reach its database") || strings.Contains(logged, "level=ERROR") {
			t.Errorf("the relay logged: %s", logged)
		}
	})
}

func TestClientsAreServedBeforeRunStarts(t *testing.T) {
	dir, alice, banned := t.TempDir(), newUser(t), newUser(t)
	db := testkit.OpenStoreIn(t, dir)
	source := startOn(t, db)
	must(t, source.events.ChangeRules(t.Context(), events.RuleChange{Onto: events.BannedKeys, Item: banned.Hex()}))
	if testkit.OnPostgres() {
		db = testkit.OpenStoreIn(t, dir)
	}
	s := startWithoutJobs(t, db)
	if !testkit.OnPostgres() {
		source = s // Live events pass between nodes only on a shared database.
	}
	c, note := s.connect(), alice.event(1, "")
	c.subscribe("s", `{}`)
	c.publishExpecting(banned.event(20001, ""), false, "blocked: banned")
	source.connect().publish(note)
	wantIDs(t, c.deliveredByAllNodes()["s"], note)
}
