package store_test

import (
	"bytes"
	"context"
	"crypto/rand"
	"errors"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// node is a process whose connections can be cut.
type node struct {
	*store.DB
	cut func()
}

func startNode(t *testing.T, dir string) node {
	t.Helper()
	testkit.NeedPostgres(t)
	url, name := testkit.Database(t, dir), rand.Text()
	db := testkit.Must(store.OpenPostgres(t.Context(), dir, store.Postgres{URL: url + "&application_name=" + name}))
	t.Cleanup(func() { testkit.WantError(t, db.Close(), "") })
	return node{db, func() {
		admin := testkit.Must(pgx.Connect(t.Context(), url))
		defer admin.Close(t.Context())
		testkit.Must(admin.Exec(t.Context(), `SELECT pg_terminate_backend(pid, 30000) FROM pg_stat_activity WHERE application_name = $1`, name))
	}}
}

func TestNodesThatStartTogetherMigrateOnce(t *testing.T) {
	testkit.NeedPostgres(t)
	dir := t.TempDir()
	testkit.Database(t, dir)
	var all sync.WaitGroup
	secrets := make([]string, 3)
	for i := range secrets {
		all.Go(func() { secrets[i] = string(testkit.Must(startNode(t, dir).Secret(t.Context()))) })
	}
	if all.Wait(); len(slices.Compact(secrets)) != 1 {
		t.Errorf("the nodes have the secrets %q", secrets)
	}
}

func TestOnlyCommittedMessagesAreDeliveredAndInOrder(t *testing.T) {
	dir := t.TempDir()
	sender, receiver, unrelated := startNode(t, dir), startNode(t, dir), startNode(t, t.TempDir())
	var received [][]byte
	for _, n := range []node{receiver, unrelated} {
		defer n.Listen(store.ChannelEvents, store.Listener{OnMessage: func(message []byte, own bool) {
			if received = append(received, message); own {
				t.Error("another node's message counts as own")
			}
		}})()
	}
	// These include identical chunks, which PostgreSQL would deliver only once if they were
	// not numbered.
	want := [][]byte{[]byte("twin"), []byte("twin"), make([]byte, 100_000), {}, []byte("unstored")}
	var writes []store.WriteFunc
	for _, message := range want[:4] {
		writes = append(writes,
			func(_ context.Context, tx *store.Tx) error { tx.Announce(store.ChannelEvents, message); return nil },
			func(_ context.Context, tx *store.Tx) error { tx.Announce(store.ChannelRules, message); return nil },
			func(_ context.Context, tx *store.Tx) error {
				tx.Announce(store.ChannelEvents, message)
				return errors.New("no")
			})
	}
	inOneBatch(t, sender.DB, writes)
	testkit.WantError(t, errors.Join(sender.Announce(t.Context(), store.ChannelEvents, want[4]), receiver.CatchUp(t.Context()), unrelated.CatchUp(t.Context())), "")
	if !slices.EqualFunc(received, want, bytes.Equal) {
		t.Errorf("received %.20q", received)
	}
}

func TestANodeGoesOnAfterItsConnectionsAreCut(t *testing.T) {
	n := startNode(t, t.TempDir())
	withNumbers(t, n.DB)
	gaps := make(chan struct{}, 8)
	defer n.Listen(store.ChannelEvents, store.Listener{Gap: func() { gaps <- struct{}{} }})()
	hold := testkit.Must(n.Hold(t.Context(), "test", store.Exclusive))
	defer hold.Release()
	snapshot := func() (got string) {
		testkit.WantError(t, n.Read(t.Context(), func(ctx context.Context) error { got = numbers(ctx, t, n.DB); return nil }), "")
		return got
	}
	snapshot()

	// Cut the connections in the middle of a write, which is then run again.
	cut := sync.OnceFunc(n.cut)
	testkit.WantError(t, n.Atomically(t.Context(), func(ctx context.Context) error {
		err := n.Exec(ctx, `INSERT INTO numbers VALUES (1)`)
		cut()
		return errors.Join(err, n.Exec(ctx, `INSERT INTO numbers VALUES (2)`))
	}), "")
	select {
	case <-hold.Lost:
	case <-time.After(30 * time.Second):
		t.Fatal("the lock was not reported as lost")
	}
	testkit.Eventually(t, "the listener has disconnected and reconnected", func() bool { return len(gaps) >= 2 })
	if pooled, inSnapshot := numbers(t.Context(), t, n.DB), snapshot(); pooled != "1,2" || inSnapshot != "1,2" {
		t.Errorf("read %q and %q", pooled, inSnapshot)
	}

	// Cut them between writes.
	n.cut()
	testkit.WantError(t, n.Exec(t.Context(), `INSERT INTO numbers VALUES (3)`), "")

	// Cut them every time that a write is run.
	err := n.Atomically(t.Context(), func(ctx context.Context) error {
		n.cut()
		return n.Exec(ctx, `INSERT INTO numbers VALUES (4)`)
	})
	if got := numbers(t.Context(), t, n.DB); !errors.Is(err, fault.ErrUnavailable) || got != "1,2,3" {
		t.Errorf("stored %s, and the error is %v", got, err)
	}
}

func TestAConnectionCutInASnapshotOrAWriteIsErrUnavailable(t *testing.T) {
	n := startNode(t, t.TempDir())
	query := func(ctx context.Context) error { return n.QueryRow(ctx, `SELECT 1`).Scan(new(int)) }
	for name, err := range map[string]error{
		"a snapshot":                    n.Read(t.Context(), func(ctx context.Context) error { n.cut(); _ = query(ctx); return query(ctx) }),
		"a snapshot that ignores it":    n.Read(t.Context(), func(ctx context.Context) error { n.cut(); _ = query(ctx); return nil }),
		"a write that ignores it twice": n.Atomically(t.Context(), func(ctx context.Context) error { n.cut(); _ = query(ctx); return nil }),
	} {
		if !errors.Is(err, fault.ErrUnavailable) {
			t.Errorf("%s: the error is %v", name, err)
		}
	}
}

func TestAWriteThatIgnoresAFaultIsNotAcknowledged(t *testing.T) {
	n := startNode(t, t.TempDir())
	withNumbers(t, n.DB)
	err := n.Atomically(t.Context(), func(ctx context.Context) error {
		err := n.Exec(ctx, `INSERT INTO numbers VALUES (1)`)
		_ = n.QueryRow(ctx, `SELECT 1 / (count(*) - 1) FROM numbers`).Scan(new(int))
		return err
	})
	if got := numbers(t.Context(), t, n.DB); err == nil || got != "" {
		t.Errorf("stored %q, and the error is %v", got, err)
	}
}

func TestANameTooLongToIndexIsARefusal(t *testing.T) {
	n := startNode(t, t.TempDir())
	var name strings.Builder
	for name.Len() < 9000 {
		name.WriteString(rand.Text())
	}
	testkit.WantError(t, n.SetFact(t.Context(), store.Fact(name.String()[:2500]), ""), "")
	for _, length := range []int{3000, 9000} {
		err := n.SetFact(t.Context(), store.Fact(name.String()[:length]), "")
		if testkit.WantError(t, err, "too long for PostgreSQL"); fault.KindOf(err) != fault.Invalid {
			t.Errorf("%d bytes: %v is not a refusal of the input", length, err)
		}
	}
}

func TestADatabaseThatCannotBeUsedIsNamedWithoutItsPassword(t *testing.T) {
	testkit.NeedPostgres(t)
	url := strings.Replace(testkit.Database(t, t.TempDir()), "@", ":hunter2@", 1)
	for faulty, cause := range map[string]string{
		strings.Replace(url, "/postgres?", "/missing?", 1): `"missing" does not exist`,
		url + "_missing": "no schema of the search path",
		url + "&default_transaction_read_only=on": "read-only",
	} {
		_, err := store.OpenPostgres(t.Context(), t.TempDir(), store.Postgres{URL: faulty})
		if testkit.WantError(t, err, cause); err != nil && strings.Contains(err.Error(), "hunter2") {
			t.Error(err)
		}
	}
}
