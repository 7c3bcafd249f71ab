package main

import (
	"context"
	"errors"
	"fmt"
	"os"
	"path/filepath"

	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
)

// withExistingStore opens the database for the duration of work. It refuses a folder that
// no server has used, because its name is probably mistyped.
func withExistingStore(ctx context.Context, storage config.Storage, work func(*store.DB) error) error {
	if _, err := os.Stat(filepath.Join(storage.Data, store.FileName)); err != nil && storage.Database == "" {
		return fmt.Errorf("%w; name the server's data folder with --data", err)
	}
	db, err := server.OpenStore(ctx, storage)
	if err != nil {
		return err
	}
	return errors.Join(work(db), db.Close())
}
