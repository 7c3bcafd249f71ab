package tree

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Delete removes the resource of v, which must have one, and its auxiliary
// resources. It fails with ErrStale.
func (t *Tree) Delete(ctx context.Context, v *View, scope ConflictScope) error {
	return t.edit(ctx, v, scope, func(e *edit, current *resource.Resource) error {
		auxiliaries, err := e.auxiliariesOf(v.Path)
		if err != nil {
			return err
		}
		for _, r := range append(auxiliaries, current) {
			if r.Path.IsACL() || r.Path.IsContainer() {
				e.ChangeLayout()
			}
			// The rest are ACLs whose documents were never created. Other rules govern those,
			// so no event is sent for them.
			if r.Path.Subject() == v.Path.Subject() {
				e.announce(r.Path, Delete, r.Path)
			}
			charge(&e.usage, r.Path, -cost(r.Path, r.Size))
			e.droppedBlob = e.droppedBlob || r.Blob != nil
			if err := e.Remove(r.Path); err != nil {
				return err
			}
		}
		return e.touchListings(v.Path, Remove)
	})
}

// auxiliariesOf returns what is deleted with the resource at path. It refuses a
// container that has members.
func (e *edit) auxiliariesOf(path resource.Path) (found []*resource.Resource, err error) {
	if path.IsAuxiliary() {
		return nil, nil
	}
	if path.IsContainer() {
		if members, err := e.store.Members(e.ctx, e.Pod().ID, path, "", 1); err != nil {
			return nil, err
		} else if len(members) > 0 {
			return nil, fault.New(fault.Conflict, "container-not-empty", "This container is not empty. Delete its members first.")
		}
		return e.store.Auxiliaries(e.ctx, e.Pod().ID, path)
	}
	for _, auxiliary := range []resource.Path{path.ACL(), path.Description()} {
		if r, err := e.stat(auxiliary); err != nil {
			return nil, err
		} else if r != nil {
			found = append(found, r)
		}
	}
	return found, nil
}
