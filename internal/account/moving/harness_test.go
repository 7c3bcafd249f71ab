package moving_test

import (
	"bytes"
	"context"
	"io/fs"
	"net/http"
	"path/filepath"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type request = servertest.Request

const aclPrefix = "@prefix acl: <http://www.w3.org/ns/auth/acl#>.\n"

// large is big enough to be stored as a blob.
var large = strings.Repeat("0123456789abcdef", 10_000)

// member is a pod, and its owner's key.
type member struct {
	*servertest.Server
	t   *testing.T
	pod string
	key *testkit.Key
}

func join(t *testing.T, s *servertest.Server, name string) member {
	key := new(testkit.NewKey(t))
	return member{s, t, s.SignUp(t, name, key).Pod, key}
}

func (m member) put(path, mediaType, body string) {
	m.t.Helper()
	m.Do(m.t, request{Method: http.MethodPut, URL: m.pod + path, Type: mediaType, Body: body, Key: m.key}).WantWritten()
}

func (m member) get(path string) servertest.Response {
	m.t.Helper()
	return m.Do(m.t, request{URL: m.pod + path, Key: m.key}).Want(http.StatusOK)
}

func (m member) export() []byte {
	m.t.Helper()
	return []byte(m.Do(m.t, request{URL: account.ExportPath + "?account=alice", Key: m.key}).Want(http.StatusOK).Body)
}

func withStore(t *testing.T, s *servertest.Server, work func(*store.DB)) {
	db := testkit.OpenStoreIn(t, s.Data)
	defer db.Close()
	work(db)
}

// importInto opens the store while the server is running, as the command does.
func importInto(ctx context.Context, t *testing.T, s *servertest.Server, source archive.Source, a moving.ImportOptions) (report *moving.ImportReport, err error) {
	defer source.Close()
	withStore(t, s, func(db *store.DB) {
		err = server.OpenMoving(t.Context(), db, testkit.Blobs(t, db.Dir()), func(service *moving.Service) (err error) {
			report, err = service.Import(ctx, source, a)
			return err
		})
	})
	return report, err
}

func opened(data []byte) archive.Source { return testkit.Must(archive.Open(bytes.NewReader(data))) }

func mustImport(t *testing.T, s *servertest.Server, source archive.Source, a moving.ImportOptions) *moving.ImportReport {
	t.Helper()
	report, err := importInto(t.Context(), t, s, source, a)
	if err != nil {
		t.Fatal(err)
	}
	return report
}

// contents returns an archive's resources by path, and its events in order.
func contents(t *testing.T, data []byte) (resources map[string]string, events []string) {
	t.Helper()
	resources = map[string]string{}
	_, err := opened(data).Read(1<<30, archive.Visitor{
		Resource: func(r archive.Resource) error {
			var body bytes.Buffer
			_, err := body.ReadFrom(r.Body)
			resources[r.Path.String()] = body.String()
			return err
		},
		Event: func(json []byte) error { events = append(events, string(json)); return nil },
	})
	if err != nil {
		t.Fatal(err)
	}
	return resources, events
}

// wantEmpty fails if a server holds anything of any member.
func wantEmpty(t *testing.T, s *servertest.Server) {
	t.Helper()
	withStore(t, s, func(db *store.DB) {
		for _, table := range []string{"accounts", "pods", "retired_pods", "resources", "resource_bodies", "loose_blobs", "profile_keys", "events"} {
			var rows int
			if err := db.QueryRow(t.Context(), "SELECT count(*) FROM "+table).Scan(&rows); err != nil || rows > 0 {
				t.Errorf("%s has %d rows (%v)", table, rows, err)
			}
		}
	})
	err := filepath.WalkDir(s.Data, func(path string, entry fs.DirEntry, err error) error {
		if err == nil && !entry.IsDir() && !strings.HasPrefix(entry.Name(), "nostrpod.") && entry.Name() != blob.MarkerName {
			t.Errorf("%s is left", path)
		}
		return err
	})
	if err != nil {
		t.Error(err)
	}
	if count, _ := testkit.BlobFiles(t, s.Data); count > 0 {
		t.Errorf("%d blobs are left", count)
	}
}
