package idpdb_test

import (
	"database/sql"
	"fmt"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"testing"

	"github.com/pressly/goose/v3"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/store/idpdb"
	"github.com/nostrpod/nostrpod/internal/store/postgres"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// atSchema6 makes the database of a data folder as the first release did.
func atSchema6(t *testing.T, dir string) (db *sql.DB) {
	dialect, folder := goose.DialectSQLite3, "sqlite"
	if testkit.OnPostgres() {
		db, dialect, folder = testkit.Must(postgres.Parse(testkit.Database(t, dir))).Pool(), goose.DialectPostgres, "postgres"
	} else {
		db = testkit.Must(sql.Open("sqlite3", filepath.Join(dir, store.FileName)))
	}
	migrations := testkit.Must(goose.NewProvider(dialect, db, os.DirFS("../migrations/"+folder), goose.WithTableName("migrations")))
	testkit.Must(migrations.UpTo(t.Context(), 6))
	return db
}

func TestTheConsentsOfOneSiteMerge(t *testing.T) {
	const document = "https://a.example/id"
	dir, ctx := t.TempDir(), t.Context()
	old := atSchema6(t, dir)
	rows := `
		INSERT INTO accounts (name, created_at) VALUES ('alice', 1), ('bob', 1);
		INSERT INTO clients VALUES ('a1', '{"secret_hash":"x"}', NULL, 1), ('script', '{}', 'alice', 1),
			('varies', '{"application_type":"native","redirect_uris":["http://127.0.0.1/cb"]}', NULL, 1),
			('fixed', '{"application_type":"native","redirect_uris":["http://127.0.0.1:2/cb"]}', NULL, 1);
		INSERT INTO consents VALUES
			('alice', 'a1', 'Old', 'a.example', '/old/', 1, 10), ('alice', 'a2', 'New', 'a.example', '/new/', 0, 20), ('bob', 'a1', 'Old', 'a.example', '', 0, 30),
			('alice', 'b1', '', 'b.example', '', 0, 9), ('alice', 'b2', '', 'b.example', '/b/', 0, 9), ('alice', 'b3', '', 'b.example', '', 1, 9),
			('alice', '` + document + `', '', 'a.example', '', 0, 8), ('alice', 'script', 'backup', '', '/s/', 0, 7),
			('alice', 'varies', '', 'http://127.0.0.1:2', '', 0, 6), ('alice', 'fixed', '', 'http://127.0.0.1:2', '', 1, 5),
			('alice', 'two-sites', '', 'a.example', '/x/', 0, 4), ('alice', 'posing', '', 'a.example', '/x/', 0, 3);
		INSERT INTO grants VALUES
			('earlier', 'alice', 'a1', 'nostr:1', NULL, NULL, '{"scopes":"openid","redirect_uri":"https://A.example","auth_time":1}', 0, 200),
			('elsewhere', 'alice', 'two-sites', 'nostr:1', NULL, NULL, '{"redirect_uri":"https://evil.example/","auth_time":1}', 0, 200),
			('posing', 'alice', 'posing', 'nostr:1', NULL, NULL, '{"redirect_uri":"https://a.example.evil.example/","auth_time":1}', 0, 200),
			('later', 'alice', 'a1', 'nostr:2', NULL, NULL, '{"redirect_uri":"https://a.example?from=login","nonce":"\u0000","auth_time":2}', 3, 100),
			('script', 'alice', 'script', 'nostr:1', NULL, NULL, '{}', 0, 100)`
	for statement := range strings.SplitSeq(rows, ";") {
		testkit.Must(old.ExecContext(ctx, statement))
	}
	refresh := account.HashOf("family")
	testkit.Must(old.ExecContext(ctx, `UPDATE grants SET refresh_hash = ? WHERE id = 'later'`, refresh[:]))
	testkit.WantError(t, old.Close(), "")

	migrated := testkit.OpenStoreIn(t, dir)
	db, site := idpdb.New(migrated), apps.IDOfSite("a.example")
	want := []apps.App{
		{Account: "alice", ID: site, Client: "a2", Name: "New", Site: "a.example", Created: 20, Limit: apps.Limit{Folder: "/new/"}},
		{Account: "alice", ID: apps.IDOfSite("b.example"), Client: "b2", Site: "b.example", Created: 9, Limit: apps.Limit{Folder: "/b/", ReadOnly: true}},
		{Account: "alice", ID: apps.IDOfClient(document), Client: document, Site: "a.example", Created: 8},
		{Account: "alice", ID: apps.IDOfClient("script"), Client: "script", Name: "backup", Created: 7, Limit: apps.Limit{Folder: "/s/"}},
		{Account: "alice", ID: apps.IDOfClient("varies"), Client: "varies", Site: "http://127.0.0.1:2", Created: 6},
		{Account: "alice", ID: apps.IDOfSite("http://127.0.0.1:2"), Client: "fixed", Site: "http://127.0.0.1:2", Created: 5, Limit: apps.Limit{ReadOnly: true}},
		{Account: "alice", ID: apps.IDOfClient("two-sites"), Client: "two-sites", Site: "a.example", Created: 4, Limit: apps.Limit{Folder: "/x/"}},
		{Account: "alice", ID: apps.IDOfClient("posing"), Client: "posing", Site: "a.example", Created: 3, Limit: apps.Limit{Folder: "/x/"}},
	}
	if got := testkit.Must(db.Apps(ctx, "alice")); !slices.Equal(got, want) {
		t.Errorf("the apps are\n%+v, want\n%+v", got, want)
	}
	for grant, folder := range map[string]string{"earlier": "/new/", "later": "/new/", "script": "/s/", "elsewhere": "/x/", "posing": "/x/"} {
		if access := testkit.Must(db.Access(ctx, grant, 99)); access == nil || access.Limit != (apps.Limit{Folder: folder}) {
			t.Errorf("the grant %s allows %+v", grant, access)
		}
	}
	if grant := testkit.Must(db.GrantByRefreshToken(ctx, refresh)); grant == nil || grant.App != site || grant.Client != "a1" || grant.Version != 3 {
		t.Errorf("the refresh token's grant is %+v", grant)
	}

	wantConsents := func(want ...string) {
		t.Helper()
		var got []string
		for _, c := range testkit.Must(db.Consents(ctx, "alice", site)) {
			got = append(got, fmt.Sprintf("%s %t %q %q", c.Client, c.HasSecret, c.RedirectURI, c.Via))
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("the consents are %q, want %q", got, want)
		}
	}
	wantConsents(`a1 true "" "nostr:2"`, `a2 false "" ""`)
	testkit.WantError(t, accountdb.New(migrated).EndSignIns(ctx, "alice", "password:1"), "")
	wantConsents(`a1 true "" "nostr:2"`)
	testkit.WantError(t, accountdb.New(migrated).EndSignIns(ctx, "alice", "nostr:2"), "")
	wantConsents()
}
