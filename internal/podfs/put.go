package podfs

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Put creates or replaces the resource at path, with any container that is missing
// above it. It needs Write, and Append on each container that gains a member.
func (fs *FS) Put(ctx context.Context, path resource.Path, body Body, o WriteOptions) (done Written, err error) {
	if err := fs.pods.checkWritable(path); err != nil {
		return done, err
	}
	in := incoming{body: body}
	defer in.close(ctx)
	if v := fs.guessView(ctx, path, body.Size(), o); v != nil {
		if fs.try(ctx, func() (err error) { done, err = fs.attemptPut(ctx, v, &in, o); return err }) == nil {
			return done, nil
		}
	}
	err = fs.retry(ctx, func() error {
		v, err := fs.pods.tree.Inspect(ctx, fs.at(path))
		if err == nil {
			done, err = fs.attemptPut(ctx, v, &in, o)
		}
		return err
	})
	return done, err
}

// guessView is the fast path for the commonest write: a small document, from an
// agent who may both create and replace it. It saves every read outside the
// transaction. A guess never causes a refusal, because Put then tries a real view.
func (fs *FS) guessView(ctx context.Context, path resource.Path, size int64, o WriteOptions) *tree.View {
	if size < 0 || size > InlineLimit || MustBeRDF(path) || o.Condition != nil {
		return nil
	}
	v := fs.pods.tree.Guess(fs.at(path))
	if v == nil || fs.mayBeOthersProfile(ctx, v) {
		return nil
	}
	if room, _ := fs.pods.tree.Room(v, tree.Ordinary); size > room ||
		fs.heldNow(ctx, fs.targetOf(v), wac.Write) == 0 || fs.heldNow(ctx, fs.parentOf(v), wac.Append) == 0 {
		return nil
	}
	return v
}

func (fs *FS) attemptPut(ctx context.Context, v *tree.View, in *incoming, o WriteOptions) (_ Written, err error) {
	if err := fs.requireToPut(ctx, v); err != nil {
		return Written{}, err
	}
	if in.content.MediaType, err = mediaTypeAt(v.Path, in.body); err != nil {
		return Written{}, err
	}
	scope, err := o.Condition.check(v, tree.ScopeExistence)
	if err != nil {
		return Written{}, err
	}
	in.content.Blind = !o.Condition.namesVersion(v)
	if err := fs.receiveOnce(ctx, v, in); err != nil {
		return Written{}, err
	}
	return fs.store(ctx, v, in.content, scope, fs.pods.baseOf(v.Place, o.Spelling))
}
