package podfs

import (
	"context"
	"encoding/hex"
	"errors"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// MediaFolder holds the files that are named by their SHA-256, and are asked for by
// that alone. For the methods with Media in their names, a file that the agent may
// not read, or whose content has another hash, gives ErrNotFound.
var MediaFolder = resource.MustPath("/media/")

func mediaPath(hash resource.Hash) resource.Path {
	return resource.MustPath(MediaFolder.String() + hex.EncodeToString(hash[:]))
}

func (fs *FS) openMedia(ctx context.Context, hash resource.Hash) (*File, error) {
	v, err := fs.pods.tree.Read(ctx, fs.at(mediaPath(hash)))
	if errors.Is(err, ErrNoPod) {
		return nil, ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	if v.Resource == nil {
		return nil, ErrNotFound
	}
	if err := fs.require(ctx, v, wac.Read); IsDenied(err) {
		return nil, ErrNotFound
	} else if err != nil {
		return nil, err
	}
	// Whoever can write to a pod can put anything under any name.
	if bodies.SumOf(&v.Resource.Body) != hash {
		return nil, ErrNotFound
	}
	return &File{infoOf(v.Resource), fs, v}, nil
}

// RefuseMissingMedia returns the refusal for a hash that was found in no pod. It
// looks the agent's WebIDs up as a private file would have, and gives ErrUnchecked
// if that fails. Otherwise a caller could make the lookup fail, and then tell private
// files from missing ones.
func (fs *FS) RefuseMissingMedia(ctx context.Context) error {
	for fs.agent.Partial() {
		fs.widen(ctx)
	}
	if fs.lookupErr != nil {
		return fs.refusal(fs.lookupFailed(), needsRead)
	}
	return ErrNotFound
}

// StatMedia is Stat by hash.
func (fs *FS) StatMedia(ctx context.Context, hash resource.Hash) (Info, error) {
	f, err := fs.openMedia(ctx, hash)
	if err != nil {
		return Info{}, err
	}
	return f.Info, nil
}

// OpenMedia is Open by hash.
func (fs *FS) OpenMedia(ctx context.Context, hash resource.Hash, use func(*File) error) error {
	return tree.Retry(ctx, func() error {
		f, err := fs.openMedia(ctx, hash)
		if err != nil {
			return err
		}
		return use(f)
	})
}

// DeleteMedia is Delete by hash.
func (fs *FS) DeleteMedia(ctx context.Context, hash resource.Hash) error {
	return fs.retry(ctx, func() error {
		f, err := fs.openMedia(ctx, hash)
		if err != nil {
			return err
		}
		return fs.attemptDelete(ctx, f.view, tree.ScopeVersion, DeleteOptions{})
	})
}
