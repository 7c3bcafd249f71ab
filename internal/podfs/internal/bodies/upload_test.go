package bodies_test

import (
	"bytes"
	"context"
	"errors"
	"io"
	"log/slog"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// tardyStore leaves each commit to a function.
type tardyStore struct {
	resource.Blobs
	commit func(context.Context) error
}

type tardyUpload struct {
	resource.Staged
	commit func(context.Context) error
}

func (s tardyStore) Stage(ctx context.Context, r io.Reader) (resource.Staged, error) {
	staged, err := s.Blobs.Stage(ctx, r)
	return tardyUpload{staged, s.commit}, err
}

func (u tardyUpload) Commit(ctx context.Context) error { return u.commit(ctx) }

func TestABlobThatArrivesAfterItsUploadWasGivenUpIsRemoved(t *testing.T) {
	ctx, db, body := t.Context(), testkit.OpenStore(t), make([]byte, bodies.InlineLimit+1)
	ledger, blobs := testkit.Must(poddb.Open(ctx, db)), testkit.OpenBlobs(t, db)
	request, hangUp := context.WithCancel(ctx)
	store := bodies.Store{Ledger: ledger, Log: slog.Default(), Blobs: tardyStore{blobs, func(ctx context.Context) error {
		if hangUp(); ctx.Err() != nil {
			t.Error("the client has ended a request to the store")
		}
		return errors.New("no answer")
	}}}
	upload := testkit.Must(store.FromBytes(request, body))
	_, err := upload.Persist(request)
	testkit.WantError(t, err, "no answer")
	upload.Close(request)

	late := testkit.Must(blobs.Stage(ctx, bytes.NewReader(body)))
	testkit.WantError(t, errors.Join(late.Commit(ctx), late.Close()), "")
	testkit.WantError(t, ledger.Sweep(ctx, time.Now().Add(2*time.Hour), blobs.Remove), "")
	if _, err := blobs.Open(ctx, late.Hash(), 0); !errors.Is(err, resource.ErrNoBlob) {
		t.Errorf("the blob is left: %v", err)
	}
}
