package server

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

// openBlobs opens the blob store, and fails if it belongs to another database.
func openBlobs(ctx context.Context, db *store.DB, at blob.Location) (*blob.Store, error) {
	blobs, err := blob.Open(at, db.Dir())
	if err != nil {
		return nil, err
	}
	return blobs, blobs.Bind(ctx, db)
}
