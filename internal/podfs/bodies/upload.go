package bodies

import (
	"bytes"
	"context"
	"errors"
	"io"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Upload is a body that has arrived whole and is not stored yet. Close it.
type Upload struct {
	keeper *Keeper
	body   resource.Body
	staged resource.Staged
	used   bool
}

// Receive reads r until io.EOF, and keeps nothing if it ends any other way.
// The size is what r is expected to hold, or negative.
func (k *Keeper) Receive(ctx context.Context, r io.Reader, size int64) (*Upload, error) {
	// One spare byte lets the end be seen without growing.
	head := make([]byte, 0, min(max(size, 511), InlineLimit)+1)
	for len(head) <= InlineLimit {
		if len(head) == cap(head) {
			head = append(head, 0)[:len(head)]
		}
		n, err := r.Read(head[len(head):min(cap(head), InlineLimit+1)])
		head = head[:len(head)+n]
		if errors.Is(err, io.EOF) {
			return k.Hold(ctx, head)
		}
		if err != nil {
			return nil, err
		}
	}
	return k.stage(ctx, io.MultiReader(bytes.NewReader(head), r))
}

// Hold is Receive for a body that is in memory.
func (k *Keeper) Hold(ctx context.Context, data []byte) (*Upload, error) {
	if len(data) > InlineLimit {
		return k.stage(ctx, bytes.NewReader(data))
	}
	return &Upload{keeper: k, body: resource.Body{Size: int64(len(data)), Inline: data}}, nil
}

func (k *Keeper) stage(ctx context.Context, r io.Reader) (*Upload, error) {
	staged, err := k.Blobs.Stage(ctx, r)
	if err != nil {
		return nil, err
	}
	return &Upload{keeper: k, body: resource.Body{Size: staged.Size()}, staged: staged}, nil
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

// Secure puts a large body on disk, and returns what a resource needs to use it.
func (u *Upload) Secure(ctx context.Context) (body resource.Body, err error) {
	if u.staged == nil || u.body.Blob != nil {
		return u.body, nil
	}
	// The claim comes first, or a sweep could take an equal blob from under it.
	hash := u.staged.Hash()
	if u.body.Claim, err = u.keeper.Ledger.Claim(ctx, hash, time.Now().Add(abandonedAfter)); err != nil {
		return body, err
	}
	// A store may finish a request that was given up, after the blob's removal. So
	// a client cannot end this, and after a fault the claim is left to run out.
	if err := u.staged.Commit(context.WithoutCancel(ctx)); err != nil {
		u.body.Claim = 0
		return body, err
	}
	u.body.Blob = &hash
	return u.body, nil
}

// Used notes that a resource with this body has been committed.
func (u *Upload) Used() { u.used = true }

// Close removes whatever was not used.
func (u *Upload) Close(ctx context.Context) {
	if u.staged == nil {
		return
	}
	u.keeper.report(u.staged.Close())
	if u.body.Claim != 0 && !u.used {
		u.keeper.report(u.keeper.Ledger.Release(context.WithoutCancel(ctx), u.body.Claim))
		u.keeper.Sweep(ctx)
	}
}
