package tree

import (
	"context"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Delete removes the resource of v, which must have one, and its auxiliary
// resources. It fails with ErrStale.
func (t *Tree) Delete(ctx context.Context, v *View, basis Basis) error {
	return t.edit(ctx, v, basis, func(e *edit, current *resource.Resource) error {
		doomed, err := e.dependents(v.Path)
		if err != nil {
			return err
		}
		for _, r := range append(doomed, current) {
			if r.Path.IsACL() || r.Path.IsContainer() {
				e.ChangeLayout()
			}
			// The others are ACLs that never got their documents, under rules of their own.
			if r.Path.Subject() == v.Path.Subject() {
				e.announce(r.Path, Delete, r.Path)
			}
			charge(&e.usage, r.Path, -cost(r.Path, r.Size))
			e.droppedBlob = e.droppedBlob || r.Blob != nil
			if err := e.Remove(r.Path); err != nil {
				return err
			}
		}
		return e.relist(v.Path, Remove)
	})
}

// dependents is what goes with the resource at path.
func (e *edit) dependents(path resource.Path) (found []*resource.Resource, err error) {
	if path.IsAuxiliary() {
		return nil, nil
	}
	if path.IsContainer() {
		if members, err := e.store.Members(e.ctx, e.Pod().ID, path, "", 1); err != nil {
			return nil, err
		} else if len(members) > 0 {
			return nil, problem.New(http.StatusConflict, "This container is not empty. Delete its members first.")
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
