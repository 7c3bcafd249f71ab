package store

import (
	"cmp"
	"context"
	"database/sql"
	"errors"
	"fmt"
	"io/fs"
	"os"
	"path/filepath"
	"strconv"
	"strings"

	"github.com/nostrpod/nostrpod/internal/store/postgres"
)

const viewPragmas = `PRAGMA cache_size = -32768`

// FactIncomplete is set while a move or a restore is filling the database.
const FactIncomplete Fact = "arriving"

// ErrIncomplete is returned on opening a database that has FactIncomplete set.
var ErrIncomplete = errors.New("this database is only half filled; run the `nostrpod migrate store` or `nostrpod restore` that began it again")

// View is a read-only handle on a database that servers may be writing to. Opening it runs no
// migrations, and no blob is removed until it is closed.
type View struct {
	// Conn is for SQL that changes nothing.
	Conn *sql.Conn
	// Outdated means that an earlier release made the schema.
	Outdated bool

	pool    *sql.DB
	dir     string // empty on PostgreSQL
	release func() error
}

// OpenView opens PostgreSQL if p has a URL, and otherwise the data folder. It fails if there
// is no database there, or if a later release has written it.
func OpenView(ctx context.Context, dir string, p Postgres) (*View, error) {
	if p.URL != "" {
		return openPostgresView(ctx, p)
	}
	path, err := filepath.Abs(filepath.Join(dir, FileName))
	if err != nil {
		return nil, err
	}
	if _, err := os.Stat(path); err != nil {
		return nil, fmt.Errorf("%w; name the server's data folder with --data", err)
	}
	v := &View{dir: filepath.Dir(path)}
	if v.release, err = pinFolder(dir); err != nil {
		return nil, err
	}
	v.pool = openPool(path, viewPragmas)
	if v.Conn, err = v.pool.Conn(ctx); err == nil {
		err = v.checkVersion(ctx)
	}
	if err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", path, err), v.Close())
	}
	return v, nil
}

func openPostgresView(ctx context.Context, p Postgres) (*View, error) {
	direct, err := postgres.Parse(cmp.Or(p.Direct, p.URL))
	if err != nil {
		return nil, fmt.Errorf("--database: %w", err)
	}
	v := &View{pool: direct.Pool()}
	if err := v.connect(ctx); err != nil {
		return nil, errors.Join(fmt.Errorf("open %s: %w", direct, err), v.Close())
	}
	return v, nil
}

// connect pins the blobs on the same connection that reads, so that reading cannot continue
// after the pin is lost.
func (v *View) connect(ctx context.Context) (err error) {
	c := &cluster{reads: v.pool}
	if err := c.checkSchema(ctx); err != nil {
		return err
	}
	if v.Conn, err = v.pool.Conn(ctx); err != nil {
		return err
	}
	var migrated bool
	if err := v.Conn.QueryRowContext(ctx, `SELECT to_regclass('server') IS NOT NULL`).Scan(&migrated); err != nil || !migrated {
		return cmp.Or(err, errors.New("no server has used it; name the server's with --database"))
	}
	for _, statement := range []string{`SET enable_seqscan = on`, `SELECT ` + c.lockCall(`pg_advisory_lock`, lockBlobs, Shared)} {
		if _, err := v.Conn.ExecContext(ctx, statement); err != nil {
			return err
		}
	}
	// Closing the connection would release the lock too, but only some time after Close has
	// returned.
	v.release = func() error {
		_, _ = v.Conn.ExecContext(context.WithoutCancel(ctx), `SELECT pg_advisory_unlock_all()`) // A lost session holds nothing.
		return nil
	}
	return v.checkVersion(ctx)
}

// checkVersion sets Outdated, and fails if the database is too new or incomplete.
func (v *View) checkVersion(ctx context.Context) error {
	var stored int
	if err := v.Conn.QueryRowContext(ctx, `SELECT max(version_id) FROM migrations`).Scan(&stored); err != nil {
		return err
	}
	files, err := fs.ReadDir(migrationFiles, "migrations/sqlite")
	if err != nil {
		return err
	}
	number, _, _ := strings.Cut(files[len(files)-1].Name(), "_")
	known, err := strconv.Atoi(number)
	if err != nil {
		return err
	}
	if v.Outdated = stored < known; stored > known {
		return fmt.Errorf("%w: it has schema %d and this nostrpod knows up to %d; upgrade nostrpod", ErrTooNew, stored, known)
	}
	incomplete, err := v.Fact(ctx, FactIncomplete)
	if incomplete != "" {
		return ErrIncomplete
	}
	return err
}

// Shared reports whether the database is PostgreSQL.
func (v *View) Shared() bool { return v.dir == "" }

// Fact returns "" if nothing is recorded.
func (v *View) Fact(ctx context.Context, name Fact) (value string, err error) {
	err = v.Conn.QueryRowContext(ctx, `SELECT coalesce(max(value), '') FROM server WHERE name = ?`, name).Scan(&value)
	return value, err
}

// Read makes all queries during read see one snapshot, taken at the first of them.
func (v *View) Read(ctx context.Context, read func() error) error {
	begin := `BEGIN`
	if v.Shared() {
		begin += ` ISOLATION LEVEL REPEATABLE READ READ ONLY`
	}
	if _, err := v.Conn.ExecContext(ctx, begin); err != nil {
		return err
	}
	err := read()
	_, _ = v.Conn.ExecContext(context.WithoutCancel(ctx), `ROLLBACK`) // In a damaged database, the transaction may have ended already.
	return err
}

// Hold is DB.Hold, for a View of SQLite.
func (v *View) Hold(ctx context.Context, lock Lock, mode Mode) (*Hold, error) {
	return (&DB{dir: v.dir}).Hold(ctx, lock, mode)
}

// CopyTo writes a snapshot of a SQLite database into dir, without its free pages.
func (v *View) CopyTo(ctx context.Context, dir string) error {
	path, err := createFile(dir)
	if err == nil {
		_, err = v.Conn.ExecContext(ctx, `VACUUM INTO ?`, path)
	}
	return err
}

// Close lets blobs be removed again.
func (v *View) Close() (err error) {
	if v.release != nil {
		err = v.release()
	}
	if v.Conn != nil {
		err = errors.Join(err, v.Conn.Close())
	}
	return errors.Join(err, v.pool.Close())
}
