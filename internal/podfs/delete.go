package podfs

import (
	"context"
	"errors"
	"sync"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// DeleteOptions are for Delete.
type DeleteOptions struct {
	Condition Condition
	// Confirm, if set, is called once, after every check has passed. Its error stops
	// the deletion.
	Confirm func() error
}

// Delete removes a document or an empty container, with its ACL and description.
// It needs Write on the resource and on its container.
func (fs *FS) Delete(ctx context.Context, path resource.Path, o DeleteOptions) error {
	if IsPermanent(path) {
		return ErrPermanent
	}
	if o.Confirm != nil {
		o.Confirm = sync.OnceValue(o.Confirm)
	}
	return fs.retry(ctx, func() error {
		v, err := fs.pods.tree.Inspect(ctx, fs.at(path))
		if err != nil {
			return err
		}
		return fs.attemptDelete(ctx, v, tree.ScopeExistence, o)
	})
}

// attemptDelete is the one way by which an FS removes a resource.
func (fs *FS) attemptDelete(ctx context.Context, v *tree.View, scope tree.ConflictScope, o DeleteOptions) (err error) {
	if err := fs.requireToDelete(ctx, v); err != nil {
		return err
	}
	if v.Resource == nil {
		return ErrNotFound
	}
	if scope, err = o.Condition.check(v, scope); err != nil {
		return err
	}
	if scope, err = fs.guardIdentity(ctx, v, nil, scope); err != nil {
		return err
	}
	if o.Confirm != nil {
		if err := o.Confirm(); err != nil {
			return err
		}
	}
	return fs.pods.tree.Delete(fs.confirming(ctx), v, scope)
}

// DeleteAll is Delete for a resource and all that lies in it. It deletes them one
// by one, and stops at the first refusal.
func (fs *FS) DeleteAll(ctx context.Context, path resource.Path) error {
	if !IsRemovable(path) {
		return fault.New(fault.Conflict, "holds-profile", "This holds your profile, without which your WebID would name nobody. It cannot be deleted.")
	}
	for after, more := "", path.IsContainer(); more; {
		folder, err := fs.List(ctx, path, after)
		if err != nil {
			return err
		}
		for _, member := range folder.Members {
			after = member.Name
			if err := fs.DeleteAll(ctx, resource.MustPath(path.String()+member.Name)); err != nil && !errors.Is(err, ErrNotFound) {
				return err
			}
		}
		more = folder.More
	}
	return fs.Delete(ctx, path, DeleteOptions{})
}
