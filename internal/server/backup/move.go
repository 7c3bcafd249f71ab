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
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/store/transfer"
)

// Move takes the installation in a data folder to another database, another blob
// store or both. Until its last write the old one is whole and the new one is
// refused, so it can be cut off and run again.
type Move struct {
	// To is the settings with which the server will start.
	To config.Storage
	// FromBlobs is where the blobs are now.
	FromBlobs blob.Location
	// Progress may be nil.
	Progress func(step string, done, total int)

	// restoring moves all that a backup holds, with its faults, and takes no
	// target for a part of it that has gone ahead.
	restoring bool
}

// Moved is the outcome. The report counts only the blobs that were copied.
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
	// db is the one that will serve, and tables is nil if that is the old one.
	db     *store.DB
	tables *transfer.Transfer
	undo   []func()
}

// Run fails if a blob is lost or damaged, and then also returns the report.
func (m Move) Run(ctx context.Context) (_ Moved, err error) {
	r := &mover{Move: m, Moved: Moved{Report: newReport()}}
	if r.Progress == nil {
		r.Progress = func(string, int, int) {}
	}
	defer func() {
		for i := range r.undo {
			r.undo[len(r.undo)-1-i]()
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
		if err := r.openDatabase(store.OpenPostgres(ctx, r.To.Data, r.To.Postgres())); err != nil {
			return err
		}
		if err := r.hold(r.db.Hold(ctx, store.LockInUse, store.Exclusive)); err != nil {
			return err
		}
		if ahead, err := r.databaseIsAhead(ctx); err != nil {
			return err
		} else if ahead {
			source = r.To.Postgres()
		}
	}
	if r.view, err = store.OpenView(ctx, r.To.Data, source); err != nil {
		return err
	}
	r.undo = append(r.undo, func() { _ = r.view.Close() }) // It has only read.
	if r.view.Shared() {
		return nil
	}
	if err := r.hold(r.view.Hold(ctx, store.LockInUse, store.Exclusive)); err != nil {
		return err
	}
	if r.db == nil {
		return r.openDatabase(store.Open(ctx, r.To.Data))
	}
	r.tables, err = transfer.Plan(ctx, r.view, r.db)
	return err
}

func (r *mover) openDatabase(db *store.DB, err error) error {
	if err == nil {
		r.db, r.undo = db, append(r.undo, func() { _ = db.Close() }) // Each write has been awaited.
	}
	return err
}

func (r *mover) hold(hold *store.Hold, err error) error {
	if errors.Is(err, store.ErrHeld) {
		return errors.New("a server or another command is using this data; stop it first")
	}
	if err == nil {
		r.undo = append(r.undo, hold.Release)
	}
	return err
}

// databaseIsAhead reports whether PostgreSQL has been serving with the old blobs.
func (r *mover) databaseIsAhead(ctx context.Context) (bool, error) {
	arriving, err := r.db.Fact(ctx, store.FactArriving)
	if err != nil || arriving != "" || r.restoring {
		return false, err
	}
	deed, err := blob.DeedOf(ctx, r.db)
	if err != nil || deed == "" {
		return false, err
	}
	if r.toMarker != "" && deed.Covers(r.toMarker) {
		return false, fmt.Errorf("%s is not empty: with %s it holds a whole installation, perhaps from a move that has ended", r.To.Database, r.to)
	}
	fromMarker, err := r.from.Marker(ctx)
	return fromMarker == deed.Marker(), err
}

func (r *mover) run(ctx context.Context) error {
	deed, err := blob.DeedOf(ctx, r.view)
	if err != nil {
		return err
	}
	// Both targets carry this while they are filled, so that only this move goes on with them.
	arriving := "arriving-from-" + deed.Marker()
	blobsStay := !r.restoring && (r.from.String() == r.to.String() || r.toMarker != "" && deed.Covers(r.toMarker))
	if blobsStay {
		r.from = r.to
	}
	if _, err := r.from.Verify(ctx, deed); err != nil {
		return fmt.Errorf("%w\n--from-blobs says where they are now", err)
	}
	if blobsStay && r.tables == nil {
		return fmt.Errorf("there is nothing to move: the large files are in %s already, and --database names no other database", r.to)
	}
	changed, err := r.watchSource(ctx)
	if err != nil {
		return err
	}
	if err := r.claimTargets(ctx, arriving, blobsStay); err != nil {
		return err
	}
	if r.Totals, err = auditdb.Of(r.view).Totals(ctx); err != nil {
		return err
	}
	if !blobsStay {
		if err := r.copyBlobs(ctx, r.toMarker == arriving); err != nil {
			return err
		}
		if r.FaultCount > 0 && !r.restoring {
			return errors.New("some large files are lost or damaged; put them back, or delete their resources, and run this again")
		}
		r.OldBlobs, r.NewBlobs, r.toMarker = r.from.String(), r.to.String(), arriving
	}
	if r.tables != nil {
		if err := r.copyTables(ctx); err != nil {
			return err
		}
	}
	if err := cmp.Or(changed(), context.Cause(ctx)); err != nil {
		return err
	}
	// A new deed, so that neither old part can be used with a new one. A store
	// that stays is taken over at the first start.
	err = r.db.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(r.db.Record(ctx, blob.FactDeed, string(blob.NewDeed(r.toMarker))), r.db.Forget(ctx, store.FactArriving))
	})
	if err == nil && !blobsStay {
		_ = r.to.Bind(ctx, r.db) // Else the first start does: the move is made.
	}
	return err
}

// watchSource is for the commands that work beside a server, and take no lock.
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

// claimTargets marks neither unless both are empty, or left by this same move.
func (r *mover) claimTargets(ctx context.Context, arriving blob.Marker, blobsStay bool) error {
	if !blobsStay && r.toMarker != arriving {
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
		begun, err := r.db.Fact(ctx, store.FactArriving)
		if err != nil {
			return err
		}
		if begun != string(arriving) {
			table, err := r.tables.Occupied(ctx)
			if err != nil {
				return err
			}
			if table != "" || begun != "" {
				return fmt.Errorf("%s is not empty: it has rows in %s; name a new --database", r.To.Database, cmp.Or(table, "server"))
			}
		}
		if err := r.db.Record(ctx, store.FactArriving, string(arriving)); err != nil {
			return err
		}
	}
	if blobsStay {
		return nil
	}
	return r.to.Mark(ctx, arriving)
}

func (r *mover) copyTables(ctx context.Context) (err error) {
	if r.Rows, err = r.tables.Run(ctx, func(done, total int) { r.Progress("copying rows", done, total) }); err != nil {
		return err
	}
	events := eventdb.New(r.db)
	for more := true; more; {
		done, total, err := auditdb.Indexed(ctx, r.db)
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
