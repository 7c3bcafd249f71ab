package tree

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// checkLineage makes sure that the rules of v are still in force in pod, and that the
// containers that existed still do. It runs inside a transaction.
func (t *Tree) checkLineage(ctx context.Context, pod resource.Pod, v *View) error {
	toCheck := v.Lineage
	if pod.Layout == v.State.Layout {
		if !v.guessed {
			return nil
		}
		toCheck = toCheck[len(toCheck)-1:]
	}
	for _, level := range toCheck {
		acl, err := t.Store.Stat(ctx, pod.ID, level.Path.ACL())
		if err != nil {
			return err
		}
		if versionOf(acl) != level.aclVersion {
			return ErrStale
		}
		if !level.Exists {
			continue
		}
		if container, err := t.Store.Stat(ctx, pod.ID, level.Path); err != nil {
			return err
		} else if container == nil {
			return ErrStale
		}
	}
	return nil
}

// Depend makes the write whose proof ctx belongs to, if any, depend on the resource of v
// and on its rules. They may be in another pod than the write.
func (t *Tree) Depend(ctx context.Context, v *View) {
	reads := readset.Of(ctx)
	if reads == nil {
		return
	}
	reads.Add(func(ctx context.Context) (bool, error) {
		pod, same, err := t.HasVersion(ctx, v.Place, versionOf(v.Resource))
		if !same {
			return false, err
		}
		if err = t.checkLineage(ctx, pod, v); errors.Is(err, ErrStale) {
			return false, nil
		}
		return err == nil, err
	})
}

// HasVersion reports whether the resource at a place still has that version. It uses no
// cache, so it can be called inside a transaction.
func (t *Tree) HasVersion(ctx context.Context, at Place, version resource.Version) (_ resource.Pod, same bool, _ error) {
	pod, err := t.Store.Pod(ctx, string(at.Pod))
	if errors.Is(err, resource.ErrNoPod) {
		return pod, false, nil
	}
	if err != nil {
		return pod, false, err
	}
	current, err := t.Store.Stat(ctx, pod.ID, at.Path)
	return pod, err == nil && versionOf(current) == version, err
}
