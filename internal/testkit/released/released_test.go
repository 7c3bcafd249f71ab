// Package released_test checks that the data stored by each release still opens. The
// samples are made by the scripts in testdata, and never change.
package released_test

import (
	"encoding/base64"
	"encoding/hex"
	"encoding/json"
	"fmt"
	"io/fs"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/jackc/pgx/v5"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/backup"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const url = "http://localhost:3999"

type request = servertest.Request

var alice, friend, stranger = key(1), key(2), key(3)

func key(n int) *testkit.Key {
	secret := fmt.Sprintf("%064x", n)
	return &testkit.Key{Secret: secret, Public: [32]byte(testkit.Must(hex.DecodeString(testkit.Must(nostr.GetPublicKey(secret)))))}
}

// sample is the folder that holds the sample data of one storage format.
type sample string

func eachFormat(t *testing.T, test func(*testing.T, sample)) {
	t.Parallel()
	folders := testkit.Must(filepath.Glob("../../../testdata/format-*"))
	if len(folders) == 0 {
		t.Fatal("there are no samples")
	}
	for _, folder := range folders {
		t.Run(filepath.Base(folder), func(t *testing.T) { test(t, sample(folder)) })
	}
}

func (s sample) read(name string) string {
	return string(testkit.Must(os.ReadFile(filepath.Join(string(s), name))))
}

// copyOf copies a folder of the sample, and restores the private file modes that git
// drops.
func (s sample) copyOf(t *testing.T, folder string) string {
	to := t.TempDir()
	testkit.WantError(t, os.CopyFS(to, os.DirFS(filepath.Join(string(s), folder))), "")
	testkit.WantError(t, filepath.WalkDir(to, func(path string, _ fs.DirEntry, _ error) error { return os.Chmod(path, 0o700) }), "")
	return to
}

func TestTheDataFolderOpens(t *testing.T) {
	eachFormat(t, func(t *testing.T, s sample) { s.wantAllData(t, config.Storage{Data: s.copyOf(t, "data")}) })
}

func TestTheBackupRestores(t *testing.T) {
	eachFormat(t, func(t *testing.T, s sample) {
		dir := t.TempDir()
		at := config.Storage{Data: dir, Database: config.DatabaseURL(testkit.Database(t, dir)), Blobs: testkit.Blobs(t, dir)}
		testkit.Must(backup.Restore(t.Context(), strings.NewReader(s.read("backup.tar.gz")), at))
		s.wantAllData(t, at)
	})
}

func TestThePostgresDatabaseOpens(t *testing.T) {
	testkit.NeedPostgres(t)
	eachFormat(t, func(t *testing.T, s sample) {
		dir := t.TempDir()
		testkit.WantError(t, os.Chmod(dir, 0o700), "")
		database := testkit.Database(t, dir)
		conn := testkit.Must(pgx.Connect(t.Context(), database))
		defer conn.Close(t.Context())
		testkit.Must(conn.Exec(t.Context(), s.read("postgres.sql")))
		s.wantAllData(t, config.Storage{Data: dir, Database: config.DatabaseURL(database), Blobs: blob.Location(s.copyOf(t, "postgres-blobs"))})
	})
}

func TestTheExportImports(t *testing.T) {
	eachFormat(t, func(t *testing.T, s sample) {
		running := servertest.Start(t, "--url", url)
		source := testkit.Must(archive.Open(strings.NewReader(s.read("export.tar.gz"))))
		defer source.Close()
		testkit.WantError(t, server.OpenMoving(t.Context(), testkit.OpenStoreIn(t, running.Data), testkit.Blobs(t, running.Data), func(m *moving.Service) error {
			_, err := m.Import(t.Context(), source, moving.ImportOptions{})
			return err
		}), "")
		wantAlice(t, running)
	})
}

func (s sample) wantAllData(t *testing.T, at config.Storage) {
	running := servertest.Start(t, "--url", url, "--signup", "invite", "--data", at.Data, "--database", string(at.Database), "--blobs", string(at.Blobs))
	wantAlice(t, running)
	s.wantCredentials(t, running)

	relay := testkit.Must(relayclient.Dial(t.Context(), "ws://"+running.Addr))
	defer relay.Close()
	for line := range strings.Lines(s.read("events.jsonl")) {
		event := new(nostr.Event)
		testkit.WantError(t, json.Unmarshal([]byte(line), event), "")
		refusal := map[string]string{"A regretted note": "deleted", "A banned note": "banned"}[event.Content]
		testkit.WantError(t, relay.Publish(t.Context(), event), refusal)
	}
	if report := testkit.Must(backup.Check(t.Context(), at)); len(report.Faults) > 0 || report.Pods != 3 || report.Events != 4 {
		t.Errorf("check reports %+v", report)
	}
}

func wantAlice(t *testing.T, s *servertest.Server) {
	s.Do(t, request{URL: "/alice/public/note.ttl"}).Want(http.StatusOK, "Grüße")
	s.Do(t, request{URL: "/alice/private/large.txt", Key: alice}).Want(http.StatusOK, strings.Repeat("123456789\n", 14_000))
	s.Do(t, request{URL: "/alice/private/large.txt", Key: friend}).Want(http.StatusForbidden)
	s.Do(t, request{URL: "/alice/friends/plan.txt", Key: friend}).Want(http.StatusOK, "whom alice follows")
	s.Do(t, request{URL: "/alice/friends/plan.txt", Key: stranger}).Want(http.StatusForbidden)
	s.Do(t, request{Method: http.MethodPut, URL: "/alice/private/new", Type: "text/plain", Body: "new", Key: alice}).Want(http.StatusCreated)

	relay := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr))
	defer relay.Close()
	for _, filter := range []nostr.Filter{{Kinds: []int{1}}, {Search: "note"}, {Tags: nostr.TagMap{"t": {"sample"}}}} {
		found := testkit.Must(relay.Query(t.Context(), filter))
		if !slices.EqualFunc(found, []string{"A lasting note"}, func(e *nostr.Event, content string) bool { return e.Content == content }) {
			t.Errorf("%s finds %v", filter, found)
		}
	}
}

func (s sample) wantCredentials(t *testing.T, running *servertest.Server) {
	post := func(path, mediaType, body, auth string) servertest.Response {
		return running.Do(t, request{Method: http.MethodPost, URL: path, Type: mediaType, Body: body, Auth: auth})
	}
	running.Do(t, request{URL: "/.well-known/jwks.json"}).Want(http.StatusOK, strings.TrimSpace(s.read("jwks.json")))
	post("/idp/credentials", "application/json", `{"email": "bob@example.org", "password": "a sample password"}`, "").Want(http.StatusOK, "/bob/")
	running.Do(t, request{
		Method: http.MethodPost, URL: "/.pods", Type: "application/json", Key: friend,
		Body: `{"name": "carol", "invite": "` + strings.TrimSpace(s.read("invite.txt")) + `"}`,
	}).Want(http.StatusCreated)

	var script struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
		Token  string `json:"access_token"`
	}
	testkit.WantError(t, json.Unmarshal([]byte(s.read("script.json")), &script), "")
	basic := "Basic " + base64.StdEncoding.EncodeToString([]byte(script.ID+":"+script.Secret))
	post("/idp/token", "application/x-www-form-urlencoded", "grant_type=client_credentials", basic).Want(http.StatusOK).Decode(&script)
	running.Do(t, request{URL: "/alice/private/large.txt", Auth: "Bearer " + script.Token}).Want(http.StatusOK)
	post("/alice/private/", "text/plain", "only reads", "Bearer "+script.Token).Want(http.StatusForbidden)
}
