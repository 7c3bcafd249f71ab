package released_test

import (
	"bytes"
	"database/sql"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"os"
	"path/filepath"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/jackc/pgx/v5"

	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/backup"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/store/postgres"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

// keySample is made by testdata/make-keys.sh, which says what each account has done.
const keySample sample = "../../../testdata/keys-format-1"

// The sample's keys, besides alice's own.
var (
	revokedByRoute, revokedByEdit, unproven, byOperator, sameAsOnly = key(2), key(3), key(4), key(5), key(6)
	bob, carol, dave, erin, frank                                   = key(11), key(12), key(13), key(14), key(15)
)

// storage is a copy of keySample.
type storage struct {
	config.Storage
	t *testing.T
}

// releasedData is the sample as the release left it, on the database that the tests use.
func releasedData(t *testing.T) storage {
	if !testkit.OnPostgres() {
		return releasedFolder(t)
	}
	at := emptyStorage(t)
	at.Blobs = blob.Location(keySample.copyOf(t, "postgres-blobs"))
	conn := testkit.Must(pgx.Connect(t.Context(), string(at.Database)))
	defer conn.Close(t.Context())
	testkit.Must(conn.Exec(t.Context(), keySample.read("postgres.sql")))
	return at.renewed()
}

func releasedFolder(t *testing.T) storage {
	return storage{config.Storage{Data: keySample.copyOf(t, "data")}, t}.renewed()
}

func emptyFolder(t *testing.T) storage {
	dir := t.TempDir()
	testkit.WantError(t, os.Chmod(dir, 0o700), "")
	return storage{config.Storage{Data: dir}, t}
}

func emptyStorage(t *testing.T) storage {
	at := emptyFolder(t)
	at.Database, at.Blobs = config.DatabaseURL(testkit.Database(t, at.Data)), testkit.Blobs(t, at.Data)
	return at
}

// connect opens the database without migrating it.
func (at storage) connect() *sql.DB {
	if at.Database != "" {
		return testkit.Must(postgres.Parse(string(at.Database))).Pool()
	}
	return testkit.Must(sql.Open("sqlite3", filepath.Join(at.Data, store.FileName)))
}

func (at storage) exec(statement string, args ...any) {
	db := at.connect()
	defer db.Close()
	testkit.Must(db.ExecContext(at.t.Context(), statement, args...))
}

// rows returns the result of a query as sorted lines.
func (at storage) rows(query string) (lines []string) {
	db := at.connect()
	defer db.Close()
	rows := testkit.Must(db.QueryContext(at.t.Context(), query))
	defer rows.Close()
	values := make([]any, len(testkit.Must(rows.Columns())))
	targets := make([]any, len(values))
	for i := range values {
		targets[i] = &values[i]
	}
	for rows.Next() {
		testkit.WantError(at.t, rows.Scan(targets...), "")
		lines = append(lines, fmt.Sprintln(values...))
	}
	testkit.WantError(at.t, rows.Err(), "")
	slices.Sort(lines)
	return lines
}

// upgradedRows returns all that the upgrade writes, and what it has yet to do.
func (at storage) upgradedRows() (all []string) {
	for _, table := range []string{"key_records", "key_names", "account_keys", "acl_groups", "apps", "consents", "unindexed_accounts"} {
		for _, row := range at.rows("SELECT * FROM " + table) {
			all = append(all, table+": "+row)
		}
	}
	return append(all, at.rows("SELECT pod, version FROM resources WHERE name = 'card'")...)
}

func (at storage) wantRows(want []string) {
	at.t.Helper()
	if got := at.upgradedRows(); !slices.Equal(got, want) {
		at.t.Fatalf("the rows are\n%s\nwant\n%s", got, want)
	}
}

func (at storage) wantUnindexed(names ...string) {
	at.t.Helper()
	if got := strings.Fields(strings.Join(at.rows("SELECT account FROM unindexed_accounts"), "")); !slices.Equal(got, names) {
		at.t.Fatalf("the next start would upgrade %q, want %q", got, names)
	}
}

// renewed moves the end of every sign-in and channel to tomorrow, however old the sample is.
func (at storage) renewed() storage {
	tomorrow := time.Now().Add(24 * time.Hour)
	at.exec(`UPDATE sessions SET expires_at = ?`, tomorrow.Unix())
	at.exec(`UPDATE grants SET expires_at = ?`, tomorrow.Unix())
	at.exec(`UPDATE notification_channels SET ends_at = ?`, tomorrow.UnixMilli())
	return at
}

func (at storage) start(args ...string) *upgraded {
	args = append([]string{"--url", url, "--data", at.Data, "--database", string(at.Database), "--blobs", string(at.Blobs)}, args...)
	u := &upgraded{Server: servertest.Start(at.t, args...)}
	testkit.WantError(at.t, json.Unmarshal([]byte(keySample.read("held.json")), &u.held), "")
	return u
}

// upgrade starts a server and stops it again.
func (at storage) upgrade() storage {
	at.start().Stop()
	return at
}

// command opens the data as the operator's commands do.
func (at storage) command(work func(*store.DB) error) {
	at.t.Helper()
	db := testkit.Must(server.OpenStore(at.t.Context(), at.Storage))
	defer db.Close()
	testkit.WantError(at.t, work(db), "")
}

func (at storage) restore(from io.Reader) storage {
	testkit.Must(backup.Restore(at.t.Context(), from, at.Storage))
	return at
}

func (at storage) backup() io.Reader {
	var saved bytes.Buffer
	testkit.Must(backup.Backup(at.t.Context(), at.Storage, at.t.TempDir(), &saved))
	return &saved
}

// movedToPostgres does what `nostrpod migrate store` does.
func (at storage) movedToPostgres() storage {
	at.Database = emptyStorage(at.t).Database
	testkit.Must(backup.Move{To: at.Storage}.Run(at.t.Context()))
	return at
}

func (at storage) wantSound() {
	at.t.Helper()
	if report := testkit.Must(backup.Check(at.t.Context(), at.Storage)); len(report.Faults) > 0 {
		at.t.Errorf("check reports %+v", report)
	}
}

func TestKeysSignInsAndAppsSurvive(t *testing.T) {
	t.Parallel()
	// unchanged upgrades the data, and requires that next leaves the result as it is.
	unchanged := func(at storage, next func(storage) storage) storage {
		before := at.upgrade().upgradedRows()
		at = next(at).upgrade()
		at.wantRows(before)
		return at
	}
	for name, prepare := range map[string]func(*testing.T) storage{
		"the first start": releasedData,
		"a restart": func(t *testing.T) storage {
			return unchanged(releasedData(t), storage.upgrade)
		},
		"a restore of the release's backup": func(t *testing.T) storage {
			return emptyStorage(t).restore(strings.NewReader(keySample.read("backup.tar.gz"))).renewed()
		},
		"a backup and a restore": func(t *testing.T) storage {
			return unchanged(releasedData(t), func(at storage) storage { return emptyStorage(t).restore(at.backup()) })
		},
		"a move to PostgreSQL": func(t *testing.T) storage {
			testkit.NeedPostgres(t)
			return unchanged(releasedFolder(t), storage.movedToPostgres)
		},
		"a move to PostgreSQL and back": func(t *testing.T) storage {
			testkit.NeedPostgres(t)
			return unchanged(releasedFolder(t), func(at storage) storage { return emptyFolder(t).restore(at.movedToPostgres().backup()) })
		},
	} {
		t.Run(name, func(t *testing.T) {
			at := prepare(t)
			at.start().wantEverything(t)
			at.wantUnindexed()
			at.wantSound()
		})
	}
}

func TestTwoNodesUpgradeAtOnce(t *testing.T) {
	t.Parallel()
	testkit.NeedPostgres(t)
	at := releasedData(t)
	var nodes [2]*upgraded
	var starts sync.WaitGroup
	for i := range nodes {
		node := at
		node.Data = emptyFolder(t).Data
		starts.Go(func() { nodes[i] = node.start() })
	}
	if starts.Wait(); t.Failed() {
		return
	}
	at.wantUnindexed()
	for i, check := range checks {
		t.Run(check.name, func(t *testing.T) { check.run(nodes[i%2], t) })
	}
	at.wantSound()
}

func TestAddingKeysBeforeTheFirstStart(t *testing.T) {
	t.Parallel()
	at := releasedData(t)
	at.command(func(db *store.DB) error {
		return server.OpenOffline(t.Context(), db, at.Blobs, func(o server.Offline) error {
			return o.Accounts.AddKeyAsOperator(t.Context(), "alice", testkit.Must(webid.NostrKey(byOperator.Public)))
		})
	})
	at.wantUnindexed()
	u := at.start()
	u.naming(t, "alice", byOperator).Want(http.StatusOK)
	u.naming(t, "alice", unproven).WantProblem(http.StatusForbidden, "key-not-linked")
	u.wantRevocations(t)
	u.wantLeftoverLinkRemoved(t)
}

const newURL = "http://localhost:4999"

// movedToNewURL does what `nostrpod migrate url` does, and starts a server there.
func (at storage) movedToNewURL() *upgraded {
	at.command(func(db *store.DB) error {
		to := testkit.Must(server.RecordedAddress(at.t.Context(), db))
		to.URL = testkit.Must(origin.Parse(newURL))
		_, err := server.MigrateURL(at.t.Context(), db, at.Blobs, to, moving.Migration{Progress: func(int, int) {}})
		return err
	})
	return at.start("--url", newURL)
}

func TestRevocationsAndGroupsFollowANewURL(t *testing.T) {
	t.Parallel()
	for name, prepare := range map[string]func(*testing.T) storage{
		"before the first start": releasedData,
		"after it":               func(t *testing.T) storage { return releasedData(t).upgrade() },
	} {
		t.Run(name, func(t *testing.T) {
			at := prepare(t)
			u := at.movedToNewURL()
			u.wantRevocationsFinal(t)
			u.wantGroupGuarded(t)
			u.wantImportedKeySignsIn(t)
			u.wantSameAs(t, "bob", bob, false)
			at.wantSound()
		})
	}
}

func TestAnExportKeepsRevocationsAndGroups(t *testing.T) {
	t.Parallel()
	from := releasedData(t).start()
	exported := from.Do(t, request{URL: api + "export", Key: alice}).Want(http.StatusOK)
	source := testkit.Must(archive.Open(strings.NewReader(exported.Body)))
	defer source.Close()

	at := emptyStorage(t)
	u := at.start("--url", newURL)
	at.command(func(db *store.DB) error {
		return server.OpenMoving(t.Context(), db, at.Blobs, func(m *moving.Service) error {
			_, err := m.Import(t.Context(), source, moving.ImportOptions{})
			return err
		})
	})
	u.naming(t, "alice", alice).Want(http.StatusOK)
	u.wantRevocationsFinal(t)
	u.held.Scripts["limited"] = u.addScript(t, alice, `{"name": "limited", "folder": "apps/contacts"}`)
	u.wantGroupGuarded(t)
}

func TestDeletingAnUpgradedAccountLeavesNoRows(t *testing.T) {
	t.Parallel()
	at := releasedData(t)
	u := at.start()
	queries := []string{"SELECT * FROM acl_groups"}
	for _, table := range []string{"key_records", "key_names", "account_keys", "apps", "consents", "grants", "sessions"} {
		queries = append(queries, "SELECT * FROM "+table+" WHERE account = 'alice'")
	}
	for _, query := range queries {
		if at.rows(query) == nil {
			t.Errorf("%s finds nothing to delete", query)
		}
	}
	u.Do(t, request{Method: http.MethodPost, URL: api + "delete", Key: alice, Body: `{"name": "alice"}`}).Want(http.StatusNoContent)
	for _, query := range queries {
		if left := at.rows(query); left != nil {
			t.Errorf("%s still finds %q", query, left)
		}
	}
	u.wantImportedKeySignsIn(t)
	at.wantSound()
}

// bobsCard is an SQL condition on resources.
const bobsCard = `name = 'card' AND pod = (SELECT id FROM pods WHERE name = 'bob')`

// A second try would read the same bytes, so there is none.
func TestAProfileThatCannotBeParsedIsNotTriedAgain(t *testing.T) {
	t.Parallel()
	at := releasedData(t)
	at.exec(`UPDATE resource_bodies SET bytes = ? WHERE id = (SELECT body FROM resources WHERE `+bobsCard+`)`, []byte("{"))
	at.exec(`UPDATE resources SET size = 1 WHERE ` + bobsCard)
	u := at.start()
	at.wantUnindexed()
	u.wantRevocations(t)
	u.wantPasswordSignIns(t)
}

func TestAProfileThatCannotBeRewrittenIsNotTriedAgain(t *testing.T) {
	t.Parallel()
	at := releasedData(t)
	u := at.start("--max-rdf", "1KiB")
	at.wantUnindexed()
	u.Stop()
	u = at.start()
	u.wantSameAs(t, "bob", bob, true)
	u.claim(t, "bob", bob)
	u.wantBegunBy(t, "bob", "bob", bob, false)
}

func TestAProfileThatCannotBeReadIsTriedAgain(t *testing.T) {
	t.Parallel()
	at := releasedData(t)
	body := strings.TrimSpace(at.rows(`SELECT body FROM resources WHERE ` + bobsCard)[0])
	at.exec(`UPDATE resources SET body = NULL, blob = ? WHERE `+bobsCard, bytes.Repeat([]byte{1}, 32))
	u := at.start()
	at.wantUnindexed("bob")
	u.wantRevocations(t)
	u.Stop()

	at.exec(`UPDATE resources SET body = ` + body + `, blob = NULL WHERE ` + bobsCard)
	at.start().wantLeftoverLinkRemoved(t)
	at.wantUnindexed()
}

func TestAnACLThatCannotBeReadHoldsUpNoKeys(t *testing.T) {
	t.Parallel()
	at := releasedData(t)
	at.exec(`UPDATE resources SET body = NULL, blob = ? WHERE container = '/inbox/' AND name = '.acl'
		AND pod IN (SELECT id FROM pods WHERE name IN ('bob', 'frank'))`, bytes.Repeat([]byte{1}, 32))
	u := at.start()
	at.wantUnindexed("bob", "frank")
	u.wantLeftoverLinkRemoved(t)
	u.wantImportedKeySignsIn(t)

	// The next try keeps what the owners have done meanwhile.
	u.Stop()
	before := at.upgradedRows()
	at.upgrade().wantRows(before)
}

// A kind 0 names the old WebID, so the upgrade must judge the links before they move.
func TestANewURLBeforeTheFirstStartKeepsLinksThatAreInUse(t *testing.T) {
	t.Parallel()
	u := releasedData(t).movedToNewURL()
	t.Run("a sameAs stays", func(t *testing.T) { u.wantSameAs(t, "carol", carol, true) })
	t.Run("a key without proof does not sign in", func(t *testing.T) {
		u.naming(t, "erin", unproven).WantProblem(http.StatusForbidden, "key-not-linked")
	})
}
