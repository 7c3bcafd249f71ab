package dbcopy

import (
	"context"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func openSQLite(t *testing.T) *store.DB {
	db := testkit.Must(store.Open(t.Context(), t.TempDir()))
	t.Cleanup(func() { testkit.WantError(t, db.Close(), "") })
	return db
}

func plan(t *testing.T, from, to *store.DB) *Transfer {
	var p store.Postgres
	if from.Shared() {
		p.URL = testkit.Database(t, from.Dir())
	}
	view := testkit.Must(store.OpenView(t.Context(), from.Dir(), p))
	t.Cleanup(func() { testkit.WantError(t, view.Close(), "") })
	return testkit.Must(Plan(t.Context(), view, to))
}

func lines(t *testing.T, db *store.DB, query string) (all []string) {
	t.Helper()
	testkit.WantError(t, queryFunc(db.Query).each(t.Context(), func(row []any) error {
		all = append(all, fmt.Sprintf("%#v", row))
		return nil
	}, query), "")
	slices.Sort(all)
	return all
}

func TestTheSchemasMatch(t *testing.T) {
	testkit.NeedPostgres(t)
	sqlite, postgres := openSQLite(t), testkit.OpenStore(t)
	for _, queries := range [][2]string{{
		`SELECT t, c.cid + 1, c.name, CASE c.type WHEN 'INTEGER' THEN 'bigint' WHEN 'BLOB' THEN 'bytea' ELSE lower(c.type) END, c."notnull" OR c.pk > 0
		FROM (SELECT name AS t FROM sqlite_schema WHERE type = 'table' AND` + isCopied + `), pragma_table_info(t) c`,
		`SELECT name, ordinal_position::int, column_name::text, data_type::text, (is_nullable = 'NO')::int
		FROM (SELECT table_name::text AS name, * FROM information_schema.columns WHERE table_schema = current_schema()) c WHERE` + isCopied,
	}, {
		`SELECT DISTINCT t.name, k."table", k.on_delete = 'CASCADE' FROM sqlite_schema t, pragma_foreign_key_list(t.name) k`,
		`SELECT DISTINCT conrelid::regclass::text, confrelid::regclass::text, (confdeltype = 'c')::int FROM pg_constraint
		WHERE contype = 'f' AND connamespace = current_schema()::regnamespace`,
	}, {
		`SELECT version_id FROM migrations`, `SELECT version_id FROM migrations`,
	}} {
		one, other := lines(t, sqlite, queries[0]), lines(t, postgres, queries[1])
		for _, line := range slices.Concat(one, other) {
			if onSQLite := slices.Contains(one, line); onSQLite != slices.Contains(other, line) {
				t.Errorf("only one has %s (SQLite: %v)", line, onSQLite)
			}
		}
		if len(one) < 5 {
			t.Errorf("found only %v", one)
		}
	}
	if table := testkit.Must(plan(t, sqlite, postgres).Occupied(t.Context())); table != "" {
		t.Errorf("a new database counts as occupied, by %s", table)
	}
}

func TestAnyValueAndEveryCounterGoesThereAndBack(t *testing.T) {
	testkit.NeedPostgres(t)
	ctx, first, middle, last := t.Context(), openSQLite(t), testkit.OpenStore(t), openSQLite(t)
	// One row for every table, whatever tables there are. Equal values satisfy the references.
	tables := testkit.Must(tablesOf(ctx, first.Query))
	samples := map[string]any{"INTEGER": 41, "TEXT": "é\x00\xff\x01'?", "BLOB": []byte{}}
	for _, table := range tables {
		var row []any
		for _, kind := range testkit.Must(column[string](ctx, first.Query, `SELECT type FROM pragma_table_info(?)`, table.name)) {
			row = append(row, samples[kind])
		}
		if !slices.Contains(seeded, table.name) {
			testkit.WantError(t, first.Exec(ctx, `INSERT INTO `+table.name+` VALUES (?`+strings.Repeat(`, ?`, len(row)-1)+`)`, row...), "")
		}
	}
	for _, statement := range []string{
		`WITH RECURSIVE n (i) AS (SELECT 1 UNION SELECT i + 1 FROM n WHERE i < 5000) INSERT INTO events SELECT 100 + i, -i << 48, 0, 0, 0, NULL, NULL, '' FROM n`,
		`DELETE FROM events WHERE seq = 5100`, `DELETE FROM signing_keys`, `UPDATE pod_clock SET version = 7`,
	} {
		testkit.WantError(t, first.Exec(ctx, statement), "")
	}
	// A second run replaces the first one's rows.
	for _, step := range [][2]*store.DB{{first, middle}, {first, middle}, {middle, last}} {
		rows, err := plan(t, step[0], step[1]).Run(ctx, func(int, int) {})
		if err != nil || rows != len(tables)+4998 {
			t.Fatalf("copied %d rows: %v", rows, err)
		}
	}
	for _, table := range tables {
		if query := `SELECT * FROM ` + table.name; !slices.Equal(lines(t, first, query), lines(t, last, query)) {
			t.Errorf("%s has changed", table.name)
		}
	}
	for _, db := range []*store.DB{middle, last} {
		for insert, want := range map[string]int64{
			`INSERT INTO events (id_key, author_key, kind, place, json) VALUES (0, 0, 0, 0, '') RETURNING seq`:                  5101,
			`INSERT INTO signing_keys (kid, public_jwk, pkcs8) SELECT 'k', '', bytes FROM resource_bodies LIMIT 1 RETURNING id`: 42,
			`INSERT INTO resource_bodies (bytes) SELECT bytes FROM resource_bodies LIMIT 1 RETURNING id`:                        42,
		} {
			var got int64
			err := db.Write(ctx, func(_ context.Context, tx *store.Tx) error { return tx.ExecRow(insert).Scan(&got) })
			if err != nil || got != want {
				t.Errorf("%s gave %d: %v", insert, got, err)
			}
		}
	}
}

func TestARowThatIsAlteredInStorageIsNoticed(t *testing.T) {
	testkit.NeedPostgres(t)
	ctx, from, to := t.Context(), openSQLite(t), testkit.OpenStore(t)
	testkit.WantError(t, from.Exec(ctx, `INSERT INTO retired_pods VALUES ('abc   ')`), "")
	testkit.WantError(t, to.Exec(ctx, `ALTER TABLE retired_pods ALTER name TYPE varchar(3)`), "")
	_, err := plan(t, from, to).Run(ctx, func(int, int) {})
	testkit.WantError(t, err, "retired_pods: the 1 rows read back are not the 1")
}
