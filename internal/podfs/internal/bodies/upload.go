package bodies

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Upload is a body that has arrived whole and is not stored yet. Close it.
type Upload struct {
	store  *Store
	body   resource.Body
	staged resource.Staged
	used   bool
}

// Receive reads r until io.EOF, and keeps nothing if it ends any other way.
// The size is what r is expected to hold, or negative.
func (s *Store) Receive(ctx context.Context, r io.Reader, size int64) (*Upload, error) {
	// One spare byte lets the end be seen without growing.
	head := make([]byte, 0, min(max(size, 511), InlineLimit)+1)
	for len(head) <= InlineLimit {
		if len(head) == cap(head) {
			head = append(head, 0)[:len(head)]
		}
		n, err := r.Read(head[len(head):min(cap(head), InlineLimit+1)])
		head = head[:len(head)+n]
		if errors.Is(err, io.EOF) {
			return s.FromBytes(ctx, head)
		}
		if err != nil {
			return nil, err
		}
	}
	return s.stage(ctx, io.MultiReader(bytes.NewReader(head), r))
}

// FromBytes is Receive for a body that is in memory.
func (s *Store) FromBytes(ctx context.Context, data []byte) (*Upload, error) {
	if len(data) > InlineLimit {
		return s.stage(ctx, bytes.NewReader(data))
	}
	return &Upload{store: s, body: resource.Body{Size: int64(len(data)), Inline: data}}, nil
}

func (s *Store) stage(ctx context.Context, r io.Reader) (*Upload, error) {
	staged, err := s.Blobs.Stage(ctx, r)
	if err != nil {
		return nil, err
	}
	return &Upload{store: s, body: resource.Body{Size: staged.Size()}, staged: staged}, nil
}

// Size is in bytes.
func (u *Upload) Size() int64 { return u.body.Size }

// Bytes returns all of the body. The caller must not change them.
func (u *Upload) Bytes() ([]byte, error) {
	if u.staged == nil {
		return u.body.Inline, nil
	}
	data := make([]byte, u.body.Size)
	_, err := io.ReadFull(io.NewSectionReader(u.staged, 0, u.body.Size), data)
	return data, err
}

// Persist puts a large body on disk, and returns what a resource needs to use it.
func (u *Upload) Persist(ctx context.Context) (body resource.Body, err error) {
	if u.staged == nil || u.body.Blob != nil {
		return u.body, nil
	}
	// Claim the hash first, or a sweep could remove an equal blob that this upload is about to use.
	hash := u.staged.Hash()
	if u.body.Claim, err = u.store.Ledger.Claim(readset.Waive(ctx), hash, time.Now().Add(abandonedAfter)); err != nil {
		return body, err
	}
	// A blob store may finish an abandoned request after the blob was removed, which
	// leaves an orphan. So the client cannot cancel this, and after a failure the
	// claim is left to expire and is not released.
	if err := u.staged.Commit(context.WithoutCancel(ctx)); err != nil {
		u.body.Claim = 0
		return body, err
	}
	u.body.Blob = &hash
	return u.body, nil
}

// MarkUsed records that a resource with this body has been committed.
func (u *Upload) MarkUsed() { u.used = true }

// Close removes whatever was not used.
func (u *Upload) Close(ctx context.Context) {
	if u.staged == nil {
		return
	}
	u.store.report(u.staged.Close())
	if u.body.Claim != 0 && !u.used {
		u.store.report(u.store.Ledger.Release(readset.Waive(context.WithoutCancel(ctx)), u.body.Claim))
		u.store.Sweep(ctx)
	}
}
