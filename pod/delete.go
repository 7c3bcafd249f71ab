package pod

import (
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
)

func (x *request) delete() error {
	if isPermanent(x.at.Path) {
		return x.notAllowed("A pod's root, the root's ACL and the owner's profile can be changed but not deleted.")
	}
	var body *bodies.Upload
	return tree.Retry(x.ctx, func() error {
		v, err := x.host.tree.Inspect(x.ctx, x.at)
		if err != nil {
			return err
		}
		if err := x.needToDelete(v); err != nil {
			return err
		}
		if v.Resource == nil {
			return errNotFound
		}
		basis, err := x.preconditions(v, tree.OnExistence)
		if err != nil {
			return err
		}
		if basis, err = x.guardIdentity(v, nil, basis); err != nil {
			return err
		}
		// A body means nothing here, but a signature may cover it.
		if body == nil && x.r.ContentLength != 0 {
			if body, err = x.receive(limit{bodies.InlineLimit, errDeleteBody}, tree.Writer); err != nil {
				return err
			}
		}
		if err := x.host.tree.Delete(x.ctx, v, basis); err != nil {
			return err
		}
		x.w.WriteHeader(http.StatusNoContent)
		return nil
	})
}

func errDeleteBody() error {
	return problem.New(http.StatusRequestEntityTooLarge, "DELETE takes no body. Send it without one.")
}

// needToDelete refuses in the same words whether or not the resource exists,
// which only a reader may learn.
func (x *request) needToDelete(v *tree.View) error {
	want := wac.Write
	if v.Resource == nil || v.Path.IsContainer() {
		want |= wac.Read
	}
	allowed := x.holds(x.ctx, v.Place, v.Policy(), want)
	if allowed && !v.Path.IsAuxiliary() {
		parent := v.Parent()
		allowed = x.holds(x.ctx, v.At(parent.Path), parent.Policy, wac.Write)
	}
	switch {
	case allowed:
		return nil
	case v.Path.IsACL():
		return x.need(x.ctx, v, want)
	}
	return x.refuse("write access to this resource and its container, and read access unless it is a document that exists")
}
