package accountdb_test

import (
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestLedgerOutlivesARestartAndThenForgets(t *testing.T) {
	dir, now := t.TempDir(), time.Now()
	expires := now.Add(time.Minute)
	open := func() (*store.DB, accountdb.Ledger) {
		db := testkit.OpenStoreIn(t, dir)
		return db, testkit.Must(accountdb.OpenLedger(t.Context(), db, func() time.Time { return now }))
	}
	spend := func(ledger accountdb.Ledger, id string, want bool) {
		t.Helper()
		if fresh := testkit.Must(ledger.Spend(t.Context(), []byte(id), expires)); fresh != want {
			t.Errorf("%s: fresh is %v", id, fresh)
		}
	}
	rowsAfterAWrite := func(db *store.DB) (rows int) {
		testkit.Must(account.NewInvite(t.Context(), accountdb.New(db)))
		testkit.WantError(t, db.QueryRow(t.Context(), `SELECT count(*) FROM spent_tokens`).Scan(&rows), "")
		return rows
	}

	db, ledger := open()
	spend(ledger, "a", true)
	spend(ledger, "a", false)
	if rows := rowsAfterAWrite(db); rows != 1 {
		t.Errorf("%d rows after the write that the token allowed", rows)
	}

	// Open the ledger again without closing the first one, as after a crash.
	db, ledger = open()
	spend(ledger, "a", false)
	spend(ledger, "b", true)
	now = now.Add(3 * time.Minute)
	expires = now.Add(time.Minute)
	spend(ledger, "c", true)
	if rows := rowsAfterAWrite(db); rows != 1 {
		t.Errorf("%d rows are kept, and all but one have expired", rows)
	}
}
