package store

/*
// These are linked from the driver, which has no way to call them.
typedef struct sqlite3 sqlite3;
extern int sqlite3_db_config(sqlite3 *, int, ...);
extern int sqlite3_auto_extension(void (*)(void));

static int keep_plans(sqlite3 *db, char **error, const void *api) {
	enum { SQLITE_DBCONFIG_ENABLE_QPSG = 1007 };
	return sqlite3_db_config(db, SQLITE_DBCONFIG_ENABLE_QPSG, 1, (int *)0);
}

static int keep_plans_everywhere(void) { return sqlite3_auto_extension((void (*)(void))keep_plans); }
*/
import "C"

// Without the query planner stability guarantee, SQLite looks at bound values to
// choose a plan. The driver clears them after each use, so most statements with
// "column = ?" would be compiled anew every time.
func init() {
	if C.keep_plans_everywhere() != 0 {
		panic("SQLite could not be initialised")
	}
}
