package certdb_test

import (
	"context"
	"errors"
	"io/fs"
	"strings"
	"testing"
	"testing/synctest"
	"time"

	"github.com/caddyserver/certmagic"

	"github.com/nostrpod/nostrpod/internal/store/certdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestItAnswersAsCertmagicsOwnStorageDoes(t *testing.T) {
	ctx, ours, model := t.Context(), certdb.New(testkit.OpenStore(t)), &certmagic.FileStorage{Path: t.TempDir()}
	keys := []string{"a/b/c", "a/b/d", "a/e", "a-b/c", "a0", "a_", "%/x"}
	answers := func(s certmagic.Storage, key string) string {
		content, _ := s.Load(ctx, key)
		info, err := s.Stat(ctx, key)
		near, _ := s.List(ctx, key, false)
		deep, _ := s.List(ctx, key, true)
		if key == "" {
			return strings.Join(near, " ")
		}
		kind := map[[3]bool]string{{true, true, false}: "file", {true, false, false}: "folder", {false, false, true}: "missing"}
		return strings.Join(append(append(near, string(content), kind[[3]bool{s.Exists(ctx, key), info.IsTerminal, errors.Is(err, fs.ErrNotExist)}]), deep...), " ")
	}
	for _, change := range []func(certmagic.Storage) error{
		func(s certmagic.Storage) (err error) {
			for _, key := range keys {
				err = errors.Join(err, s.Store(ctx, key, []byte("\x00"+key)))
			}
			return err
		},
		func(s certmagic.Storage) error { return s.Store(ctx, "a/e", nil) },
		func(s certmagic.Storage) error { return s.Delete(ctx, "a/b/c") },
		func(s certmagic.Storage) error { return errors.Join(s.Delete(ctx, "a"), s.Delete(ctx, "a")) },
	} {
		testkit.WantError(t, errors.Join(change(ours), change(model)), "")
		for _, key := range append(keys, "", "a", "a/b", "%", "_", "none") {
			if got, want := answers(ours, key), answers(model, key); got != want {
				t.Errorf("%q: got %q, want %q", key, got, want)
			}
		}
	}
	if _, err := ours.Load(ctx, "none"); !errors.Is(err, fs.ErrNotExist) {
		t.Errorf("loading what is missing: %v", err)
	}
}

func TestAHeldLockIsRenewed(t *testing.T) {
	testkit.NeedSQLite(t) // A fake clock cannot advance while a goroutine waits on the network.
	synctest.Test(t, func(t *testing.T) {
		db := testkit.OpenStore(t)
		holder, other := certdb.New(db), certdb.New(db)
		defer holder.Close()
		defer other.Close()
		testkit.WantError(t, holder.Lock(t.Context(), "a"), "")
		time.Sleep(2 * time.Minute)
		if testkit.Must(other.TryLock(t.Context(), "a")) {
			t.Error("the lock expired while it was held")
		}
	})
}

func TestALockHasOneHolderUntilItEndsOrExpires(t *testing.T) {
	ctx, dir := t.Context(), t.TempDir()
	db := testkit.OpenStoreIn(t, dir)
	one, other := certdb.New(db), certdb.New(testkit.OpenStoreIn(t, dir))
	defer other.Close()
	wantTaken := func(s *certdb.Storage, name string, want bool) {
		t.Helper()
		if got := testkit.Must(s.TryLock(ctx, name)); got != want {
			t.Fatalf("taking %s: %v", name, got)
		}
	}
	wantTaken(one, "a", true)
	wantTaken(one, "a", false)
	wantTaken(other, "b", true)
	brief, cancel := context.WithTimeout(ctx, 50*time.Millisecond)
	defer cancel()
	testkit.WantError(t, other.Lock(brief, "a"), "deadline")

	waited := make(chan error, 1)
	go func() { waited <- other.Lock(ctx, "a") }()
	testkit.WantError(t, one.Unlock(ctx, "a"), "")
	testkit.Eventually(t, "the waiting node gets the lock", func() bool { return len(waited) > 0 })
	testkit.WantError(t, <-waited, "")

	// Expire the lock as if its holder had frozen. On waking, that holder must not release the
	// next one's lock.
	testkit.WantError(t, db.Exec(ctx, `UPDATE acme_locks SET expires_at = expires_at - 60 WHERE name = 'a'`), "")
	wantTaken(one, "a", true)
	testkit.WantError(t, other.Unlock(ctx, "a"), "")
	wantTaken(other, "a", false)
	testkit.WantError(t, one.Close(), "")
	wantTaken(other, "a", true)
}
