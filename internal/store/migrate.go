package store

import (
	"context"
	"database/sql"
	"embed"
	"errors"
	"fmt"
	"io/fs"

	"github.com/pressly/goose/v3"
)

//go:embed migrations/*/*.sql
var migrationFiles embed.FS

// ErrTooNew means that a later release has written the database.
var ErrTooNew = errors.New("the database is newer than this program")

// migrationFolders are kept in step: migrations with the same number make the same tables and
// columns.
var migrationFolders = map[goose.Dialect]string{goose.DialectSQLite3: "migrations/sqlite", goose.DialectPostgres: "migrations/postgres"}

func migrate(ctx context.Context, pool *sql.DB, dialect goose.Dialect) error {
	files, err := fs.Sub(migrationFiles, migrationFolders[dialect])
	if err != nil {
		return err
	}
	migrations, err := goose.NewProvider(dialect, pool, files, goose.WithTableName("migrations"))
	if err != nil {
		return err
	}
	stored, known, err := migrations.GetVersions(ctx)
	if err != nil {
		return err
	}
	if stored > known {
		return fmt.Errorf("%w: it has schema %d and this nostrpod knows up to %d; upgrade nostrpod", ErrTooNew, stored, known)
	}
	if dialect == goose.DialectSQLite3 {
		if _, err := pool.ExecContext(ctx, `PRAGMA journal_mode = WAL`); err != nil {
			return err
		}
	}
	_, err = migrations.Up(ctx)
	return err
}
