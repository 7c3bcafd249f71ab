package store_test

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"
	"runtime"
	"slices"
	"strings"
	"sync"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func withNumbers(t *testing.T, db *store.DB) *store.DB {
	t.Helper()
	testkit.WantError(t, db.Exec(t.Context(), `CREATE TABLE numbers (n INTEGER PRIMARY KEY)`), "")
	return db
}

func numbers(ctx context.Context, t *testing.T, db *store.DB) (list string) {
	t.Helper()
	err := db.QueryRow(ctx, `SELECT coalesce(string_agg(n || '', ',' ORDER BY n), '') FROM numbers`).Scan(&list)
	testkit.WantError(t, err, "")
	return list
}

func TestBadWritesDoNotFailTheirNeighbours(t *testing.T) {
	db := withNumbers(t, testkit.OpenStore(t))
	const writes = 200
	var committed []int // Only the writer's goroutine appends to this.
	results := make([]error, writes)
	var all sync.WaitGroup
	for n := range writes {
		all.Go(func() {
			results[n] = db.Write(t.Context(), func(_ context.Context, tx *store.Tx) error {
				tx.AfterCommit(func() { committed = append(committed, n) })
				_, err := tx.Exec(`INSERT INTO numbers VALUES (?)`, n)
				switch n % 50 {
				case 0:
					return err
				case 1:
					panic("a bug")
				}
				return fmt.Errorf("write %d changes its mind", n)
			})
		})
	}
	all.Wait()
	for n, err := range results {
		testkit.WantError(t, err, []string{"", "a bug", fmt.Sprintf("write %d changes", n)}[min(n%50, 2)])
	}
	slices.Sort(committed)
	if got := numbers(t.Context(), t, db); got != "0,50,100,150" || !slices.Equal(committed, []int{0, 50, 100, 150}) {
		t.Errorf("stored %s and announced %v, want 0, 50, 100 and 150 once each", got, committed)
	}
}

func TestAtomicallyUndoesEveryWrite(t *testing.T) {
	db := withNumbers(t, testkit.OpenStore(t))
	err := db.Atomically(t.Context(), func(ctx context.Context) error {
		testkit.WantError(t, db.Exec(ctx, `INSERT INTO numbers VALUES (1)`), "")
		if inside, outside := numbers(ctx, t, db), numbers(t.Context(), t, db); inside != "1" || outside != "" {
			t.Errorf("the transaction sees %q and others see %q", inside, outside)
		}
		return db.Exec(ctx, `INSERT INTO numbers VALUES (1)`)
	})
	testkit.WantError(t, err, db.Pick("UNIQUE", "unique"))
	if got := numbers(t.Context(), t, db); got != "" {
		t.Errorf("%s was kept", got)
	}
}

func TestReadSeesOneState(t *testing.T) {
	db := withNumbers(t, testkit.OpenStore(t))
	err := db.Read(t.Context(), func(ctx context.Context) error {
		before := numbers(ctx, t, db)
		testkit.WantError(t, db.Exec(t.Context(), `INSERT INTO numbers VALUES (1)`), "")
		if after := numbers(ctx, t, db); after != before {
			t.Errorf("the snapshot went from %q to %q", before, after)
		}
		return nil
	})
	testkit.WantError(t, err, "")
	if got := numbers(t.Context(), t, db); got != "1" {
		t.Errorf("afterwards the table holds %q", got)
	}
}

func TestCommitsAreSynced(t *testing.T) {
	db := testkit.OpenStore(t)
	if db.Shared() {
		// Even where the operator has turned it off.
		db = testkit.Must(store.OpenPostgres(t.Context(), db.Dir(), store.Postgres{URL: testkit.Database(t, db.Dir()) + "&synchronous_commit=off"}))
		defer db.Close()
		var setting string
		err := db.Atomically(t.Context(), func(ctx context.Context) error { return db.QueryRow(ctx, `SHOW synchronous_commit`).Scan(&setting) })
		if err != nil || setting != "on" {
			t.Errorf("synchronous_commit = %s (%v)", setting, err)
		}
		return
	}
	var synchronous int
	var journal string
	err := db.Write(t.Context(), func(_ context.Context, tx *store.Tx) error {
		return tx.QueryRow(`SELECT * FROM pragma_synchronous, pragma_journal_mode`).Scan(&synchronous, &journal)
	})
	if err != nil || synchronous < 2 || journal != "wal" {
		t.Errorf("synchronous = %d and journal_mode = %s (%v), want FULL and wal", synchronous, journal, err)
	}
}

func TestClosedDatabaseRefusesWritesAndKeepsItsData(t *testing.T) {
	testkit.NeedSQLite(t)
	dir := filepath.Join(t.TempDir(), "a folder with ? and #")
	db := withNumbers(t, testkit.Must(store.Open(t.Context(), dir)))
	testkit.WantError(t, db.Exec(t.Context(), `INSERT INTO numbers VALUES (1)`), "")
	for _, path := range append(testkit.Must(filepath.Glob(filepath.Join(dir, "*"))), dir) {
		if mode := testkit.Must(os.Stat(path)).Mode(); mode&0o077 != 0 {
			t.Errorf("%s has mode %s, which lets others in", path, mode)
		}
	}
	testkit.WantError(t, db.Close(), "")
	if err := db.Exec(t.Context(), `INSERT INTO numbers VALUES (2)`); !errors.Is(err, store.ErrClosed) {
		t.Errorf("a write after Close gives %v", err)
	}
	if got := numbers(t.Context(), t, testkit.OpenStoreIn(t, dir)); got != "1" {
		t.Errorf("reopened, the table holds %q", got)
	}
}

func TestNewerDatabaseIsRefusedUntouched(t *testing.T) {
	dir := t.TempDir()
	db := testkit.OpenStoreIn(t, dir)
	testkit.WantError(t, db.Exec(t.Context(), `INSERT INTO migrations (version_id, is_applied) VALUES (9999, true)`), "")
	testkit.WantError(t, db.Close(), "")
	before := testkit.Stored(t, dir)
	if _, err := open(t, dir); !errors.Is(err, store.ErrTooNew) {
		t.Errorf("Open gives %v", err)
	}
	if before != testkit.Stored(t, dir) {
		t.Error("it was changed")
	}
}

func open(t *testing.T, dir string) (*store.DB, error) {
	if testkit.OnPostgres() {
		return store.OpenPostgres(t.Context(), dir, store.Postgres{URL: testkit.Database(t, dir)})
	}
	return store.Open(t.Context(), dir)
}

func TestAFaultyStatementFailsOnlyItsOwnWrite(t *testing.T) {
	faults := map[string]func(*store.Tx) error{
		"taken":     func(tx *store.Tx) error { _, err := tx.Exec(`INSERT INTO numbers VALUES (1)`); return err },
		"malformed": func(tx *store.Tx) error { _, err := tx.Exec(`INSERT INTO nowhere VALUES (9)`); return err },
		"mistyped":  func(tx *store.Tx) error { _, err := tx.Exec(`INSERT INTO numbers VALUES (?)`, []byte("x")); return err },
	}
	for name, fault := range faults {
		for _, last := range []bool{false, true} {
			db := withNumbers(t, testkit.OpenStore(t))
			add := func(n int) store.WriteFunc {
				return func(_ context.Context, tx *store.Tx) error {
					_, err := tx.Exec(`INSERT INTO numbers VALUES (?)`, n)
					return err
				}
			}
			writes := []store.WriteFunc{add(1), func(ctx context.Context, tx *store.Tx) error { return errors.Join(add(2)(ctx, tx), fault(tx)) }, add(3)}
			want := "1,3"
			if last {
				writes, want = writes[:2], "1"
			}
			for i, err := range inOneBatch(t, db, writes) {
				if (err != nil) != (i == 1) {
					t.Errorf("%s: write %d gives %v", name, i, err)
				}
			}
			if got := numbers(t.Context(), t, db); got != want {
				t.Errorf("%s: stored %s, want %s", name, got, want)
			}
		}
	}
}

// inOneBatch queues writes in order while the writer is blocked, so that they share a transaction.
func inOneBatch(t *testing.T, db *store.DB, writes []store.WriteFunc) []error {
	var all sync.WaitGroup
	var blocked atomic.Bool
	queuing, unblock := context.WithCancel(t.Context())
	defer unblock()
	all.Go(func() {
		testkit.WantError(t, db.Atomically(t.Context(), func(context.Context) error {
			blocked.Store(true)
			<-queuing.Done()
			return nil
		}), "")
	})
	testkit.Eventually(t, "the writer is blocked", blocked.Load)
	results := make([]error, len(writes))
	for i, write := range writes {
		all.Go(func() { results[i] = db.Write(t.Context(), write) })
		testkit.Eventually(t, "the write is queued", func() bool { return db.Health().Waiting > int64(i) })
	}
	unblock()
	all.Wait()
	return results
}

func TestAnyStringIsStoredAndFound(t *testing.T) {
	db := testkit.OpenStore(t)
	texts := []string{"", "a", "a\x00b", "a\x0100b", "\xff\xc3", "ü '; -- ? $1 \\"}
	for _, text := range texts {
		testkit.WantError(t, db.SetFact(t.Context(), store.Fact("of "+text), text), "")
	}
	for _, text := range texts {
		if got := testkit.Must(db.Fact(t.Context(), store.Fact("of "+text))); got != text {
			t.Errorf("%q comes back as %q", text, got)
		}
	}
}

func TestWritesOfSeveralProcessesAreSerialized(t *testing.T) {
	first := withNumbers(t, testkit.OpenStore(t))
	var all sync.WaitGroup
	for _, db := range []*store.DB{first, testkit.OpenStoreIn(t, first.Dir()), testkit.OpenStoreIn(t, first.Dir())} {
		all.Go(func() {
			for range 20 {
				testkit.WantError(t, db.Atomically(t.Context(), func(ctx context.Context) error {
					var next int
					return errors.Join(db.QueryRow(ctx, `SELECT count(*) FROM numbers`).Scan(&next), db.Exec(ctx, `INSERT INTO numbers VALUES (?)`, next))
				}), "")
			}
		})
	}
	all.Wait()
	if got := numbers(t.Context(), t, first); !strings.HasSuffix(got, ",58,59") {
		t.Errorf("stored %s", got)
	}
}

func TestLocks(t *testing.T) {
	const lock store.Lock = "test"
	db := testkit.OpenStore(t)
	other, unrelated := testkit.OpenStoreIn(t, db.Dir()), testkit.OpenStore(t)
	ran := func(db *store.DB) (ran bool) {
		testkit.WantError(t, db.TryExclusive(t.Context(), lock, func(context.Context) error { ran = true; return nil }), "")
		return ran
	}
	first, second := testkit.Must(db.Hold(t.Context(), lock, store.Shared)), testkit.Must(other.Hold(t.Context(), lock, store.Shared))
	if first.Release(); ran(db) || !ran(unrelated) {
		t.Error("a lock must bar a job on its own database, and on no other")
	}
	go second.Release()
	waiting, cancel := context.WithTimeout(t.Context(), 30*time.Second)
	defer cancel()
	exclusive := testkit.Must(db.Await(waiting, lock, store.Exclusive))
	if _, err := other.Hold(t.Context(), lock, store.Shared); !errors.Is(err, store.ErrHeld) {
		t.Errorf("beside an exclusive hold: %v", err)
	}
	if exclusive.Release(); !ran(other) {
		t.Error("the lock was not released")
	}
}

func TestFreshNeverReturnsAResultFromBeforeTheCall(t *testing.T) {
	var clock atomic.Int64
	fresh := store.Fresh[int64]{Query: func() (int64, error) {
		defer runtime.Gosched()
		return clock.Load(), nil
	}}
	var all sync.WaitGroup
	for range 16 {
		all.Go(func() {
			for range 200 {
				if now, got := clock.Add(1), testkit.Must(fresh.Get()); got < now {
					t.Errorf("asked at %d and got %d", now, got)
				}
			}
		})
	}
	all.Wait()
}
