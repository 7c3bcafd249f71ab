package backup

import (
	"cmp"
	"context"
	"errors"
	"fmt"

	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/auditdb"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/store/dbcopy"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
)

// Move copies the installation in a data folder to another database, another blob store or
// both. Until its last write, the old installation stays complete and servers refuse the new
// one, so a move can be interrupted and run again.
type Move struct {
	// To is the settings with which the server will start.
	To config.Storage
	// FromBlobs is where the blobs are now.
	FromBlobs blob.Location
	// Progress may be nil.
	Progress func(step string, done, total int)

	// restoring is set by Restore. Everything in the backup is then copied, even if some blobs
	// are damaged, and no target is assumed to hold a part that was moved earlier.
	restoring bool
}

// Moved is the result of a Move. Its report counts only the blobs that were copied.
type Moved struct {
	*Report
	// Rows is zero if the database stayed.
	Rows int
	// NewBlobs and OldBlobs are empty if the blobs stayed.
	NewBlobs, OldBlobs string
}

// mover is a Move under way.
type mover struct {
	Move
	Moved
	from, to *blob.Store
	toMarker blob.Marker
	view     *store.View
	// db is the database that will serve after the move. tables is nil if the database stays.
	db       *store.DB
	tables   *dbcopy.Transfer
	cleanups []func()
}

// Run fails if a blob is lost or damaged, and then also returns the report.
func (m Move) Run(ctx context.Context) (_ Moved, err error) {
	r := &mover{Move: m, Moved: Moved{Report: newReport()}}
	if r.Progress == nil {
		r.Progress = func(string, int, int) {}
	}
	defer func() {
		for i := range r.cleanups {
			r.cleanups[len(r.cleanups)-1-i]()
		}
	}()
	if err = r.open(ctx); err == nil {
		err = r.run(ctx)
	}
	return r.Moved, err
}

func (r *mover) open(ctx context.Context) (err error) {
	if r.from, err = blob.Open(r.FromBlobs, r.To.Data); err != nil {
		return err
	}
	if r.to, err = blob.Open(r.To.Blobs, r.To.Data); err != nil {
		return err
	}
	if r.toMarker, err = r.to.Marker(ctx); err != nil {
		return err
	}
	var source store.Postgres
	if r.To.Database != "" {
		if err := r.useDatabase(store.OpenPostgres(ctx, r.To.Data, r.To.Postgres())); err != nil {
			return err
		}
		if err := r.holdUntilDone(r.db.Hold(ctx, store.LockInUse, store.Exclusive)); err != nil {
			return err
		}
		if moved, err := r.databaseAlreadyMoved(ctx); err != nil {
			return err
		} else if moved {
			source = r.To.Postgres()
		}
	}
	if r.view, err = store.OpenView(ctx, r.To.Data, source); err != nil {
		return err
	}
	r.cleanups = append(r.cleanups, func() { _ = r.view.Close() }) // Nothing was written through it.
	if r.view.Shared() {
		return nil
	}
	if err := r.holdUntilDone(r.view.Hold(ctx, store.LockInUse, store.Exclusive)); err != nil {
		return err
	}
	if r.db == nil {
		return r.useDatabase(store.Open(ctx, r.To.Data))
	}
	r.tables, err = dbcopy.Plan(ctx, r.view, r.db)
	return err
}

func (r *mover) useDatabase(db *store.DB, err error) error {
	if err == nil {
		r.db, r.cleanups = db, append(r.cleanups, func() { _ = db.Close() }) // Every write has already reported its own error.
	}
	return err
}

// holdUntilDone keeps a lock that was just taken until the move ends.
func (r *mover) holdUntilDone(hold *store.Hold, err error) error {
	if errors.Is(err, store.ErrHeld) {
		return errors.New("a server or another command is using this data; stop it first")
	}
	if err == nil {
		r.cleanups = append(r.cleanups, hold.Release)
	}
	return err
}

// databaseAlreadyMoved reports whether an earlier move took the database to PostgreSQL and
// left the blobs where they were.
func (r *mover) databaseAlreadyMoved(ctx context.Context) (bool, error) {
	incomplete, err := r.db.Fact(ctx, store.FactIncomplete)
	if err != nil || incomplete != "" || r.restoring {
		return false, err
	}
	binding, err := blob.ReadBinding(ctx, r.db)
	if err != nil || binding == "" {
		return false, err
	}
	if r.toMarker != "" && binding.Accepts(r.toMarker) {
		return false, fmt.Errorf("%s is not empty: with %s it holds a whole installation, perhaps from a move that has ended", r.To.Database, r.to)
	}
	fromMarker, err := r.from.Marker(ctx)
	return fromMarker == binding.Marker(), err
}

func (r *mover) run(ctx context.Context) error {
	binding, err := blob.ReadBinding(ctx, r.view)
	if err != nil {
		return err
	}
	// Both targets carry this mark while they are filled, so that only the same move can
	// resume with them.
	incomplete := "arriving-from-" + binding.Marker()
	blobsStay := !r.restoring && (r.from.String() == r.to.String() || r.toMarker != "" && binding.Accepts(r.toMarker))
	if blobsStay {
		r.from = r.to
	}
	if _, err := r.from.Verify(ctx, binding); err != nil {
		return fmt.Errorf("%w\n--from-blobs says where they are now", err)
	}
	if blobsStay && r.tables == nil {
		return fmt.Errorf("there is nothing to move: the large files are in %s already, and --database names no other database", r.to)
	}
	changed, err := r.watchSource(ctx)
	if err != nil {
		return err
	}
	if err := r.claimTargets(ctx, incomplete, blobsStay); err != nil {
		return err
	}
	if r.Totals, err = auditdb.Of(r.view).Totals(ctx); err != nil {
		return err
	}
	if !blobsStay {
		if err := r.copyBlobs(ctx, r.toMarker == incomplete); err != nil {
			return err
		}
		if r.FaultCount > 0 && !r.restoring {
			return errors.New("some large files are lost or damaged; put them back, or delete their resources, and run this again")
		}
		r.OldBlobs, r.NewBlobs, r.toMarker = r.from.String(), r.to.String(), incomplete
	}
	if r.tables != nil {
		if err := r.copyTables(ctx); err != nil {
			return err
		}
	}
	if err := cmp.Or(changed(), context.Cause(ctx)); err != nil {
		return err
	}
	// A new binding ensures that neither the old database nor the old blob store can be used
	// with a new one. A blob store that stays gets its new marker at the first start.
	err = r.db.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(r.db.SetFact(ctx, blob.FactBinding, string(blob.NewBinding(r.toMarker))), r.db.DeleteFact(ctx, store.FactIncomplete))
	})
	if err == nil && !blobsStay {
		_ = r.to.Bind(ctx, r.db) // The move is complete. If this fails, the first start binds the store.
	}
	return err
}

// watchSource returns a function that fails if the source has changed since this call. That
// catches commands that take no lock because they may run beside a server.
func (r *mover) watchSource(ctx context.Context) (changed func() error, err error) {
	query := `SELECT version FROM pod_clock`
	if r.tables != nil {
		query = `PRAGMA data_version`
	}
	var before, after int64
	return func() error {
		if err := r.view.Conn.QueryRowContext(ctx, query).Scan(&after); err != nil || after == before {
			return err
		}
		return errors.New("another command has changed the data meanwhile; run this again")
	}, r.view.Conn.QueryRowContext(ctx, query).Scan(&before)
}

// claimTargets marks the targets as being filled. It marks neither unless each is empty or was
// left by an interrupted run of this same move.
func (r *mover) claimTargets(ctx context.Context, incomplete blob.Marker, blobsStay bool) error {
	if !blobsStay && r.toMarker != incomplete {
		notEmpty := func(name string) error {
			return fmt.Errorf("%s is not empty: it holds %s; name an empty --blobs", r.to, name)
		}
		if r.toMarker != "" {
			return notEmpty("the file " + blob.MarkerName)
		}
		if err := r.to.Walk(ctx, notEmpty); err != nil {
			return err
		}
	}
	if r.tables != nil {
		begun, err := r.db.Fact(ctx, store.FactIncomplete)
		if err != nil {
			return err
		}
		if begun != string(incomplete) {
			table, err := r.tables.Occupied(ctx)
			if err != nil {
				return err
			}
			if table != "" || begun != "" {
				return fmt.Errorf("%s is not empty: it has rows in %s; name a new --database", r.To.Database, cmp.Or(table, "server"))
			}
		}
		if err := r.db.SetFact(ctx, store.FactIncomplete, string(incomplete)); err != nil {
			return err
		}
	}
	if blobsStay {
		return nil
	}
	return r.to.Mark(ctx, incomplete)
}

func (r *mover) copyTables(ctx context.Context) (err error) {
	if r.Rows, err = r.tables.Run(ctx, func(done, total int) { r.Progress("copying rows", done, total) }); err != nil {
		return err
	}
	events := eventdb.New(r.db)
	for more := true; more; {
		done, total, err := auditdb.IndexProgress(ctx, r.db)
		if err != nil {
			return err
		}
		r.Progress("building the search index", done, total)
		if more, err = events.IndexWords(ctx); err != nil {
			return fmt.Errorf("build the search index: %w", err)
		}
	}
	return nil
}
