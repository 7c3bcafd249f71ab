package store

import (
	"database/sql"
	"testing"

	"github.com/mattn/go-sqlite3"
)

func TestPreparedStatementsAreCompiledOnce(t *testing.T) {
	compiled := 0
	pool := sql.OpenDB(connector{":memory:", &sqlite3.SQLiteDriver{ConnectHook: func(conn *sqlite3.SQLiteConn) error {
		conn.RegisterAuthorizer(func(action int, _, _, _ string) int {
			if action == sqlite3.SQLITE_SELECT {
				compiled++
			}
			return sqlite3.SQLITE_OK
		})
		_, err := conn.Exec(`CREATE TABLE t (a, b)`, nil)
		return err
	}}})
	defer pool.Close()
	cache := newStatements(pool)
	for i := range 5 {
		var n int
		if err := cache.queryRow(`SELECT count(*) FROM t WHERE b = ? LIMIT ?`, i, i+1).Scan(&n); err != nil {
			t.Fatal(err)
		}
	}
	if compiled != 1 {
		t.Errorf("compiled %d times", compiled)
	}
}
