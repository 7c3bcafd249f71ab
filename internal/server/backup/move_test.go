package backup_test

import (
	"bytes"
	"context"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/backup"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// site is a stopped installation on SQLite and a folder.
type site struct {
	*testing.T
	config.Storage
	url    string
	key    *testkit.Key
	backup []byte
}

func newSite(t *testing.T) *site {
	s, key, saved := populatedServer(t)
	s.Stop()
	at := folderStorage(t.TempDir())
	testkit.Must(backup.Restore(t.Context(), bytes.NewReader(saved), at))
	return &site{t, at, s.URL, key, saved}
}

// newTarget returns storage with a new blob store, and a new database if the tests have
// PostgreSQL.
func (s *site) newTarget() config.Storage {
	to := storageOf(s.T, s.TempDir())
	if to.Data = s.Data; to.Blobs == "" {
		to.Blobs = blob.Location(s.TempDir())
	}
	return to
}

func (s *site) start(at config.Storage) *servertest.Server {
	return servertest.Start(s.T, "--url", s.url, "--data", at.Data, "--database", string(at.Database), "--blobs", string(at.Blobs))
}

func (s *site) move(to config.Storage, refusal string) {
	s.Helper()
	_, err := backup.Move{To: to}.Run(s.Context())
	testkit.WantError(s, err, refusal)
}

// wantWhole checks that the installation serves all its data. It also writes, which would fail
// if a new row got the id of a copied one.
func (s *site) wantWhole(at config.Storage) {
	s.Helper()
	running := s.start(at)
	defer running.Stop()
	running.Do(s, servertest.Request{URL: "/alice/a/b/large", Key: s.key}).Want(http.StatusOK, strings.Repeat("x", 200_000))
	running.Do(s, servertest.Request{URL: "/alice/a/b/large"}).Want(http.StatusUnauthorized)
	for _, size := range []int{1, 200_001} {
		running.Do(s, servertest.Request{Method: http.MethodPost, URL: "/alice/a/", Type: "text/plain", Body: strings.Repeat("z", size), Key: s.key}).Want(http.StatusCreated)
	}
	running.Publish(s, testkit.NewKey(s).Sign(s, nostr.Event{Kind: 1, Content: "later"}))
	relay := testkit.Must(relayclient.Dial(s.Context(), "ws://"+running.Addr))
	defer relay.Close()
	if found, err := relay.Query(s.Context(), nostr.Filter{Search: "hello"}); len(found) != 1 {
		s.Errorf("a search found %v: %v", found, err)
	}
	wantFault(s.T, testkit.Must(backup.Check(s.Context(), at)), "")
}

func (s *site) wantRefused(at config.Storage, phrase string) {
	s.Helper()
	db, err := server.OpenStore(s.Context(), at)
	if err == nil {
		defer db.Close()
		err = server.OpenOffline(s.Context(), db, at.Blobs, func(server.Offline) error { return nil })
	}
	testkit.WantError(s, err, phrase)
	_, err = backup.Backup(s.Context(), at, s.TempDir(), io.Discard)
	testkit.WantError(s, err, phrase)
}

func TestAnInterruptedMoveServesNothingAndCanBeResumed(t *testing.T) {
	testkit.NeedPostgres(t)
	s := newSite(t)
	to := s.newTarget()
	for _, cutAt := range []string{"copying large files", "copying rows", "building the search index"} {
		ctx, cut := context.WithCancel(t.Context())
		_, err := backup.Move{To: to, Progress: func(step string, _, _ int) {
			if step == cutAt {
				cut()
			}
		}}.Run(ctx)
		cut()
		testkit.WantError(t, err, "canceled")
		s.wantRefused(to, "half filled")
		s.wantRefused(config.Storage{Data: s.Data, Blobs: to.Blobs}, "a move that has not ended")
		// Meanwhile the old installation gains a file and loses one.
		old := s.start(s.Storage)
		old.Do(t, servertest.Request{Method: http.MethodPut, URL: "/alice/changing", Type: "text/plain", Body: strings.Repeat(cutAt, 20_000), Key: s.key}).WantWritten()
		old.Stop()
	}
	newSite(t).move(config.Storage{Data: newSite(t).Data, Database: to.Database}, "not empty")

	file := filepath.Join(s.Data, store.FileName)
	before := testkit.Must(os.ReadFile(file))
	s.move(to, "")
	if !bytes.Equal(before, testkit.Must(os.ReadFile(file))) {
		t.Error("the source has changed")
	}
	var behind int
	db := testkit.Must(server.OpenStore(t.Context(), to))
	defer db.Close()
	if err := db.QueryRow(t.Context(), `SELECT (SELECT max(seq) FROM events) - indexed FROM event_progress`).Scan(&behind); err != nil || behind != 0 {
		t.Errorf("the search index is %d behind: %v", behind, err)
	}
	s.move(to, "a move that has ended")
	s.wantRefused(config.Storage{Data: s.Data, Database: to.Database}, "another database")
	s.wantWhole(to)
	s.wantWhole(s.Storage)
}

func TestTheBlobsMoveAloneAndThenTheDatabase(t *testing.T) {
	s := newSite(t)
	to := s.newTarget()
	half := config.Storage{Data: s.Data, Blobs: to.Blobs}
	s.move(half, "")
	s.move(half, "nothing to move")
	s.wantRefused(s.Storage, "another database")
	s.wantWhole(half)
	if testkit.OnPostgres() {
		s.move(to, "")
		s.wantWhole(to)
		s.wantRefused(half, "another database")
	}
}

func TestTheDatabaseMovesAloneAndThenTheBlobs(t *testing.T) {
	testkit.NeedPostgres(t)
	s := newSite(t)
	to := s.newTarget()
	half := config.Storage{Data: s.Data, Database: to.Database}
	s.move(half, "")
	s.wantWhole(half)
	s.wantRefused(s.Storage, "another database")
	running := s.start(half)
	s.move(to, "stop it first")
	running.Stop()
	s.move(to, "")
	s.wantWhole(to)
	s.wantRefused(half, "another database")
}

func TestAMoveRefusesWhatWouldLoseData(t *testing.T) {
	s := newSite(t)
	running := s.start(s.Storage)
	s.move(s.newTarget(), "stop it first")
	running.Stop()

	s.move(config.Storage{Data: s.Data, Blobs: blob.Location(s.Data)}, "not empty")
	s.move(config.Storage{Data: s.Data, Blobs: blob.Location(newSite(t).Data + "/blobs")}, "not empty")
	if used := s.newTarget(); used.Database != "" {
		db := testkit.Must(server.OpenStore(t.Context(), used))
		testkit.Must(db.Secret(t.Context()))
		testkit.WantError(t, db.Close(), "")
		s.move(used, "not empty: it has rows in server")
	}
	_, err := backup.Move{To: s.newTarget(), FromBlobs: blob.Location(t.TempDir())}.Run(t.Context())
	testkit.WantError(t, err, "--from-blobs")

	to, beside := s.newTarget(), testkit.Must(store.Open(t.Context(), s.Data))
	defer beside.Close()
	_, err = backup.Move{To: to, Progress: func(string, int, int) {
		testkit.WantError(t, beside.Exec(t.Context(), `UPDATE pod_clock SET version = version + 1`), "")
	}}.Run(t.Context())
	testkit.WantError(t, err, "changed the data meanwhile")

	testkit.WantError(t, os.WriteFile(blobsIn(s.Data)[0], make([]byte, 200_000), 0o600), "")
	moved, err := backup.Move{To: s.newTarget()}.Run(t.Context())
	testkit.WantError(t, err, "lost or damaged")
	wantFault(t, moved.Report, "alice/a/b/large is damaged")
}

func TestABackupIsRestoredToAnyEmptyStorage(t *testing.T) {
	s := newSite(t)
	both, one, other := s.newTarget(), s.newTarget(), s.newTarget()
	for _, to := range []config.Storage{both, {Database: one.Database}, {Blobs: other.Blobs}} {
		to.Data = t.TempDir()
		wantFault(t, testkit.Must(backup.Restore(t.Context(), bytes.NewReader(s.backup), to)), "")
		s.wantWhole(to)
		if to.Database != "" || to.Blobs != "" {
			to.Data = t.TempDir()
			_, err := backup.Restore(t.Context(), bytes.NewReader(s.backup), to)
			testkit.WantError(t, err, "not empty")
		}
	}
}
