package backup_test

import (
	"archive/tar"
	"bytes"
	"compress/gzip"
	"crypto/sha256"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/server/backup"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// populatedServer starts a server with a pod, a blob and an event, and backs it up.
func populatedServer(t *testing.T) (s *servertest.Server, key *testkit.Key, saved []byte) {
	t.Helper()
	s, key = servertest.Start(t), new(testkit.NewKey(t))
	s.SignUp(t, "alice", key)
	for path, size := range map[string]int{"inbox/%C3%A9": 10, "a/b/large": 200_000} {
		s.Do(t, servertest.Request{Method: http.MethodPut, URL: "/alice/" + path, Type: "text/plain", Body: strings.Repeat("x", size), Key: key}).Want(http.StatusCreated)
	}
	s.Publish(t, key.Sign(t, nostr.Event{Kind: 1, Content: "hello", Tags: nostr.Tags{{"t", "x"}}}))
	var written bytes.Buffer
	wantFault(t, testkit.Must(backup.Backup(t.Context(), storageOf(t, s.Data), t.TempDir(), &written)), "")
	return s, key, written.Bytes()
}

func folderStorage(dir string) config.Storage { return config.Storage{Data: dir} }

// storageOf returns the storage that servertest uses with a data folder.
func storageOf(t *testing.T, dir string) config.Storage {
	return config.Storage{Data: dir, Database: config.DatabaseURL(testkit.Database(t, dir)), Blobs: testkit.Blobs(t, dir)}
}

func wantFault(t *testing.T, r *backup.Report, phrase string) {
	t.Helper()
	if all := strings.Join(r.Faults, "\n"); (phrase == "") != (r.FaultCount == 0) || !strings.Contains(all, phrase) {
		t.Errorf("want a fault with %q, and found %q", phrase, all)
	}
}

var largeHash = resource.Hash(sha256.Sum256(bytes.Repeat([]byte("x"), 200_000)))

func blobsOf(at config.Storage) *blob.Store { return testkit.Must(blob.Open(at.Blobs, at.Data)) }

func blobsIn(dir string) []string { return testkit.Must(filepath.Glob(dir + "/blobs/??/*")) }

func TestCheckNamesEachKindOfDamage(t *testing.T) {
	_, _, saved := populatedServer(t)
	sql := func(statement string) func(string) error {
		return func(dir string) error {
			view := testkit.Must(store.OpenView(t.Context(), dir, store.Postgres{}))
			defer view.Close()
			_, err := view.Conn.ExecContext(t.Context(), statement)
			return err
		}
	}
	for phrase, damage := range map[string]func(dir string) error{
		"alice/a/b/large is damaged": func(dir string) error { return os.WriteFile(blobsIn(dir)[0], make([]byte, 200_000), 0o600) },
		"alice/a/b/large is lost":    func(dir string) error { return os.Remove(blobsIn(dir)[0]) },
		"blobs/x is no blob":         func(dir string) error { return os.WriteFile(dir+"/blobs/x", nil, 0o600) },
		"open to other users":        func(dir string) error { return os.Chmod(dir+"/nostrpod.db", 0o640) },
		"can be moved away":          sql(`DELETE FROM resources WHERE name = 'large'`),
		"alice/a/ has members":       sql(`DELETE FROM resources WHERE name = 'a/'`),
		"alice is charged":           sql(`UPDATE pods SET inbox_used = inbox_used + 1`),
		"should have 10 bytes":       sql(`UPDATE resource_bodies SET bytes = x'00' WHERE length(bytes) = 10`),
		"body 999 belongs to no":     sql(`INSERT INTO resource_bodies VALUES (999, x'00')`),
		"missing row of accounts":    sql(`DELETE FROM accounts`),
		"alice has no pod":           sql(`UPDATE pods SET name = 'bob'`),
		"event 1 is damaged":         sql(`UPDATE events SET json = replace(json, 'hello', 'jello')`),
		"its tags are not":           sql(`DELETE FROM events`),
		"the database: ": sql(`PRAGMA writable_schema = ON;
			UPDATE sqlite_schema SET sql = 'CREATE INDEX events_by_id ON events (kind)' WHERE name = 'events_by_id'`),
	} {
		dir := t.TempDir()
		wantFault(t, testkit.Must(backup.Restore(t.Context(), bytes.NewReader(saved), folderStorage(dir))), "")
		testkit.WantError(t, damage(dir), "")
		wantFault(t, testkit.Must(backup.Check(t.Context(), folderStorage(dir))), phrase)
	}
	dir := t.TempDir()
	testkit.Must(backup.Restore(t.Context(), bytes.NewReader(saved), folderStorage(dir)))
	testkit.WantError(t, sql(`UPDATE migrations SET version_id = 999`)(dir), "")
	_, err := backup.Check(t.Context(), folderStorage(dir))
	testkit.WantError(t, err, "upgrade nostrpod")
}

func TestRestoreTakesOnlyAWholeBackup(t *testing.T) {
	_, _, saved := populatedServer(t)
	var zipped, foreign bytes.Buffer
	zipper, archive := gzip.NewWriter(&zipped), tar.NewWriter(&foreign)
	testkit.Must(zipper.Write(saved))
	testkit.WantError(t, zipper.Close(), "")
	for _, name := range []string{store.FileName, "blobs/../../outside"} {
		testkit.WantError(t, archive.WriteHeader(&tar.Header{Name: name}), "")
	}
	for _, given := range []struct {
		file    []byte
		refusal string
	}{
		{zipped.Bytes(), ""},
		{nil, "not a file that"},
		{[]byte("notes"), "not a file that"},
		{foreign.Bytes(), `holds "blobs/../../outside"`},
		{saved[:len(saved)/2], "cut off"},
		{saved[:bytes.LastIndex(saved, []byte("SHA256SUMS"))], "cut off"},
		{bytes.Replace(saved, []byte("xxxxxxxxxx"), []byte("xxxxxyxxxx"), 1), "damaged"},
	} {
		dir := t.TempDir()
		_, err := backup.Restore(t.Context(), bytes.NewReader(given.file), folderStorage(dir))
		testkit.WantError(t, err, given.refusal)
		if left := testkit.Must(os.ReadDir(dir)); (err == nil) != (len(left) > 0) {
			t.Errorf("after %v the folder holds %v", err, left)
		}
	}
}

// hookedWriter calls first just before its first write.
type hookedWriter struct {
	io.Writer
	first func()
}

func (m *hookedWriter) Write(data []byte) (int, error) {
	m.first()
	m.first = func() {}
	return m.Writer.Write(data)
}

func TestABlobDeletedDuringABackupIsInIt(t *testing.T) {
	s, key, _ := populatedServer(t)
	do := func(method, path string, size int) {
		s.Do(t, servertest.Request{Method: method, URL: "/alice/" + path, Type: "text/plain", Body: strings.Repeat("y", size), Key: key}).WantWritten()
	}
	// The database is then larger than any buffer, so no blob has been opened at the first write.
	for _, name := range []string{"1", "2", "3"} {
		do(http.MethodPut, name, 120_000)
	}
	var written bytes.Buffer
	wantFault(t, testkit.Must(backup.Backup(t.Context(), storageOf(t, s.Data), t.TempDir(), &hookedWriter{&written, func() { do(http.MethodDelete, "a/b/large", 0) }})), "")
	if report := testkit.Must(backup.Restore(t.Context(), &written, folderStorage(t.TempDir()))); report.Blobs != 1 || report.FaultCount != 0 {
		t.Errorf("restored %+v", report)
	}
	do(http.MethodPut, "other", 200_000)
	do(http.MethodDelete, "other", 0)
	if left, _ := testkit.BlobFiles(t, s.Data); left != 0 {
		t.Errorf("the next sweep left %v", left)
	}
}

func TestABackupContinuesPastALostBlob(t *testing.T) {
	s, _, _ := populatedServer(t)
	testkit.WantError(t, blobsOf(storageOf(t, s.Data)).Remove(t.Context(), largeHash), "")
	var written bytes.Buffer
	wantFault(t, testkit.Must(backup.Backup(t.Context(), storageOf(t, s.Data), t.TempDir(), &written)), "is lost")
	report := testkit.Must(backup.Restore(t.Context(), &written, folderStorage(t.TempDir())))
	if wantFault(t, report, "is lost"); report.Pods != 1 || report.Events != 1 {
		t.Errorf("restored %+v", report)
	}
}
