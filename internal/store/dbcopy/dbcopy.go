// Package dbcopy copies every table from SQLite to PostgreSQL, or back.
package dbcopy

import (
	"context"
	"crypto/sha256"
	"encoding/binary"
	"errors"
	"fmt"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/store"
)

// One write takes rows until it has this many, or this many bytes.
const batchRows, batchBytes = 4096, 4 << 20

// Transfer is a planned copy from one database to another.
type Transfer struct {
	view     *store.View
	target   *store.DB
	from, to queryFunc
	tables   []table
}

// Plan prepares a copy from view to target. One must be SQLite, and the other PostgreSQL.
func Plan(ctx context.Context, view *store.View, target *store.DB) (t *Transfer, err error) {
	if view.Outdated {
		return nil, errors.New("an earlier release made this database; start this one's server on it once")
	}
	t = &Transfer{view: view, target: target, from: view.Conn.QueryContext, to: target.Query}
	sqlite := t.from
	if view.Shared() {
		sqlite = t.to
	}
	t.tables, err = tablesOf(ctx, sqlite)
	return t, err
}

// Occupied names a table of the target that has been written to, if there is one.
func (t *Transfer) Occupied(ctx context.Context) (string, error) {
	for _, table := range t.tables {
		found, err := t.to.queryInt(ctx, `SELECT 1::bigint FROM`+table.fromClause()+` LIMIT 1`)
		if err != nil || found > 0 && !slices.Contains(seeded, table.name) {
			return table.name, err
		}
	}
	return "", nil
}

// Run replaces the target's rows with a snapshot of the source's, and verifies them by reading
// them back. It leaves the search index empty and marked for rebuilding.
func (t *Transfer) Run(ctx context.Context, progress func(done, total int)) (rows int, err error) {
	if err := t.clear(ctx); err != nil {
		return 0, err
	}
	err = t.view.Read(ctx, func() error {
		var total int
		for _, table := range t.tables {
			count, err := t.from.queryInt(ctx, `SELECT count(*) FROM`+table.fromClause())
			if total += int(count); err != nil {
				return err
			}
		}
		for _, table := range t.tables {
			if err := t.copy(ctx, table, func(more int) { rows += more; progress(rows, total) }); err != nil {
				return fmt.Errorf("copy the table %s: %w", table.name, err)
			}
		}
		return nil
	})
	if err != nil {
		return rows, err
	}
	return rows, t.target.Exec(ctx, `UPDATE event_progress SET indexed = 0`)
}

func (t *Transfer) clear(ctx context.Context) error {
	return t.target.Write(ctx, func(_ context.Context, tx *store.Tx) (err error) {
		if t.target.Shared() { // A target on SQLite is a new file.
			_, err = tx.Exec(`TRUNCATE event_words`)
		}
		for _, table := range slices.Backward(t.tables) {
			statement := `DELETE FROM` + table.fromClause()
			if t.target.Shared() && table.name != "server" {
				statement = `TRUNCATE` + table.fromClause() + ` CASCADE`
			}
			if err == nil {
				_, err = tx.Exec(statement)
			}
		}
		return err
	})
}

func (t *Transfer) copy(ctx context.Context, table table, progress func(more int)) error {
	query := `SELECT ` + table.columnList() + ` FROM` + table.fromClause()
	insert := `INSERT INTO "` + table.name + `" (` + table.columnList() + `) VALUES (?` + strings.Repeat(`, ?`, len(table.columns)-1) + `)`
	var sent, stored digest
	var batch [][]any
	var bytes int
	flush := func() error {
		err := t.target.Write(ctx, func(_ context.Context, tx *store.Tx) error {
			for _, row := range batch {
				if _, err := tx.Exec(insert, row...); err != nil {
					return err
				}
			}
			return nil
		})
		progress(len(batch))
		batch, bytes = batch[:0], 0
		return err
	}
	err := t.from.each(ctx, func(row []any) error {
		if batch, bytes = append(batch, row), bytes+sent.add(row); len(batch) < batchRows && bytes < batchBytes {
			return nil
		}
		return flush()
	}, query)
	if err == nil && len(batch) > 0 {
		err = flush()
	}
	if err == nil {
		err = t.to.each(ctx, func(row []any) error { stored.add(row); return nil }, query)
	}
	if err != nil {
		return err
	}
	if stored != sent {
		return fmt.Errorf("the %d rows read back are not the %d that were written", stored.rows, sent.rows)
	}
	return t.copySequence(ctx, table)
}

// copySequence makes the target number new rows from where the source had got to, which is
// past its highest row if that was deleted. On PostgreSQL it also updates the table's
// statistics.
func (t *Transfer) copySequence(ctx context.Context, table table) error {
	if t.target.Shared() {
		if err := t.target.Exec(ctx, `ANALYZE "`+table.name+`"`); err != nil || table.serial == "" {
			return err
		}
		last, err := t.from.queryInt(ctx, `SELECT max(coalesce(max("`+table.serial+`"), 0),
			coalesce((SELECT seq FROM sqlite_sequence WHERE name = ?), 0)) FROM`+table.fromClause(), table.name)
		if err != nil {
			return err
		}
		return t.target.Exec(ctx, `SELECT setval(pg_get_serial_sequence(?, ?), ?, ?)`, table.name, table.serial, max(last, 1), last > 0)
	}
	if !table.autoIncrement {
		return nil
	}
	last, err := t.from.queryInt(ctx, `SELECT pg_sequence_last_value(pg_get_serial_sequence(?, ?))`, table.name, table.serial)
	if err != nil {
		return err
	}
	return t.target.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			t.target.Exec(ctx, `INSERT INTO sqlite_sequence SELECT ?1, 0 WHERE ?1 NOT IN (SELECT name FROM sqlite_sequence)`, table.name),
			t.target.Exec(ctx, `UPDATE sqlite_sequence SET seq = max(seq, ?) WHERE name = ?`, last, table.name))
	})
}

// digest adds up the hashes of rows, so that their order does not matter.
type digest struct {
	rows int
	sum  [sha256.Size / 8]uint64
}

// add includes a row in the digest, and returns the row's size.
func (d *digest) add(row []any) int {
	var encoded []byte
	for _, value := range row {
		switch value := value.(type) {
		case string:
			encoded = append(binary.AppendUvarint(append(encoded, 's'), uint64(len(value))), value...)
		case []byte:
			encoded = append(binary.AppendUvarint(append(encoded, 'b'), uint64(len(value))), value...)
		default:
			encoded = fmt.Appendf(encoded, "v%v;", value)
		}
	}
	hash := sha256.Sum256(encoded)
	for i := range d.sum {
		d.sum[i] += binary.BigEndian.Uint64(hash[8*i:])
	}
	d.rows++
	return len(encoded)
}
