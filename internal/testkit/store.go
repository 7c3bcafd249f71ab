package testkit

import (
	"crypto/sha256"
	"fmt"
	"os"
	"path/filepath"
	"testing"

	"github.com/jackc/pgx/v5"

	"github.com/nostrpod/nostrpod/internal/store"
)

// PostgresVariable holds a database URL under `make conformance`. The URL has a query, so
// parameters can be appended with &. Tests then use PostgreSQL wherever they would use
// SQLite.
const PostgresVariable = "NOSTRPOD_TEST_POSTGRES"

// OnPostgres reports whether tests use PostgreSQL.
func OnPostgres() bool { return os.Getenv(PostgresVariable) != "" }

// NeedPostgres skips a test of several nodes, unless there is a PostgreSQL.
func NeedPostgres(t testing.TB) {
	t.Helper()
	if !OnPostgres() {
		t.Skip("needs PostgreSQL; see `make conformance`")
	}
}

// NeedSQLite skips a test of SQLite's files when tests use PostgreSQL.
func NeedSQLite(t testing.TB) {
	t.Helper()
	if OnPostgres() {
		t.Skip("is about SQLite; `make test` runs it")
	}
}

// Database returns the --database value for a data folder. On PostgreSQL each folder gets
// its own schema. On SQLite it is "".
func Database(t testing.TB, dir string) string {
	t.Helper()
	if !OnPostgres() {
		return ""
	}
	url, schema := os.Getenv(PostgresVariable), fmt.Sprintf("test_%.12x", sha256.Sum256([]byte(dir)))
	conn, err := pgx.Connect(t.Context(), url)
	if err != nil {
		t.Fatal(err)
	}
	defer conn.Close(t.Context())
	if _, err := conn.Exec(t.Context(), `CREATE SCHEMA IF NOT EXISTS `+schema); err != nil {
		t.Fatal(err)
	}
	return url + "&search_path=" + schema
}

// Stored returns the raw contents of a stopped server's database, so that a test can
// search them for text.
func Stored(t testing.TB, dir string) (all string) {
	t.Helper()
	if !OnPostgres() {
		return string(Must(os.ReadFile(filepath.Join(dir, store.FileName))))
	}
	conn := Must(pgx.Connect(t.Context(), Database(t, dir)+"&bytea_output=escape"))
	defer conn.Close(t.Context())
	WantError(t, conn.QueryRow(t.Context(), `SELECT string_agg(query_to_xml(format('SELECT t::text FROM %I t', tablename), true, false, '')::text, '')
		FROM pg_tables WHERE schemaname = current_schema()`).Scan(&all), "")
	return all
}

// OpenStore opens a new database that lasts as long as the test.
func OpenStore(t testing.TB) *store.DB {
	t.Helper()
	return OpenStoreIn(t, t.TempDir())
}

// OpenStoreIn is OpenStore for a data folder of the test's choice.
func OpenStoreIn(t testing.TB, dir string) (db *store.DB) {
	t.Helper()
	var err error
	if url := Database(t, dir); url != "" {
		db, err = store.OpenPostgres(t.Context(), dir, store.Postgres{URL: url, Connections: 18})
	} else {
		db, err = store.Open(t.Context(), dir)
	}
	if err != nil {
		t.Fatal(err)
	}
	t.Cleanup(func() {
		if err := db.Close(); err != nil {
			t.Error(err)
		}
	})
	return db
}
