package server

import (
	"cmp"
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
)

// OpenStore opens the database that the settings name, and creates it if need be.
func OpenStore(ctx context.Context, s config.Storage) (*store.DB, error) {
	if s.Database == "" {
		return store.Open(ctx, s.Data)
	}
	db, err := store.OpenPostgres(ctx, s.Data, s.Postgres())
	if err != nil {
		return nil, err
	}
	if incomplete, err := db.Fact(ctx, store.FactIncomplete); err != nil || incomplete != "" {
		return nil, errors.Join(cmp.Or(err, store.ErrIncomplete), db.Close())
	}
	return db, nil
}

// lockInstallation takes the lock that keeps `nostrpod migrate` (Exclusive) apart from servers and
// imports (Shared), and holds it until release is called.
func lockInstallation(ctx context.Context, db *store.DB, mode store.Mode) (release func(), err error) {
	release, err = db.HoldAndRetake(ctx, store.LockInUse, mode)
	switch {
	case !errors.Is(err, store.ErrHeld):
		return release, err
	case mode == store.Exclusive:
		return nil, errors.New("a server or an import is using this data; stop it first")
	}
	return nil, errors.New("`nostrpod migrate` is at work on this data; wait until it has ended")
}
