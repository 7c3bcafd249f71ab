package pod

import (
	"crypto/rand"
	"errors"
	"net/http"
	"path"
	"strings"

	"github.com/nostrpod/nostrpod/internal/problem"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/pod/internal/bodies"
	"github.com/nostrpod/nostrpod/pod/internal/header"
	"github.com/nostrpod/nostrpod/pod/internal/tree"
	"github.com/nostrpod/nostrpod/pod/internal/wac"
)

// Each write checks access, existence, media type, preconditions and body, in
// that order. If the pod changes under it, as during a slow upload, it checks
// them again with the body it has.

func (x *request) put() error {
	var sent tree.Content
	defer x.discard(&sent)
	return tree.Retry(x.ctx, func() error {
		v, err := x.host.tree.Inspect(x.ctx, x.at)
		if err != nil {
			return err
		}
		mayPut := func() error {
			if err := x.need(x.ctx, v, wac.Write); err != nil {
				return err
			}
			return x.needToCreate(x.ctx, v)
		}
		if err := mayPut(); err != nil {
			return err
		}
		if sent.MediaType, err = x.typeAt(v.Path); err != nil {
			return err
		}
		basis, err := x.preconditions(v, tree.OnExistence)
		if err != nil {
			return err
		}
		if err := x.receiveOnce(v, &sent, mayPut); err != nil {
			return err
		}
		version, err := x.store(v, sent, basis, x.base())
		if err == nil {
			x.written(v, version)
		}
		return err
	})
}

func (x *request) typeAt(path resource.Path) (string, error) {
	sent, err := x.mediaType()
	if err != nil {
		return "", err
	}
	return typeFor(path, sent, x.r.ContentLength)
}

// receiveOnce reads the body on a write's first attempt. It then asks again for
// access, because the transaction watches ACLs but not the groups they name.
func (x *request) receiveOnce(v *tree.View, sent *tree.Content, allowed func() error) (err error) {
	if sent.Upload != nil {
		return nil
	}
	if sent.Upload, err = x.receiveFor(v); err != nil {
		return err
	}
	return allowed()
}

func (x *request) discard(sent *tree.Content) {
	if sent.Upload != nil {
		sent.Upload.Close(x.ctx)
	}
}

// written answers a PUT or PATCH to v.
func (x *request) written(v *tree.View, version resource.Version) {
	if !v.Path.IsContainer() {
		x.w.Header()["Etag"] = []string{tagOf(version, asStored)}
	}
	if v.Resource != nil {
		x.w.WriteHeader(http.StatusNoContent)
		return
	}
	x.w.Header()["Location"] = []string{x.base()}
	x.w.WriteHeader(http.StatusCreated)
}

func (x *request) post() error {
	var sent tree.Content
	defer x.discard(&sent)
	name := header.Slug(first(x.r.Header, "Slug"))
	return tree.Retry(x.ctx, func() error {
		container, err := x.postTarget()
		if err != nil {
			return err
		}
		v, err := x.vacancy(name)
		if err != nil {
			return err
		}
		// The rules that count are those that the transaction will check.
		parent := v.Lineage[len(v.Lineage)-2]
		if !parent.Exists {
			return tree.ErrStale
		}
		mayAdd := func() error { return x.needToCreate(x.ctx, v) }
		if err := mayAdd(); err != nil {
			return err
		}
		if sent.MediaType, err = x.typeAt(v.Path); err != nil {
			return err
		}
		if _, err := x.preconditions(container, tree.OnExistence); err != nil {
			return err
		}
		if err := x.receiveOnce(v, &sent, mayAdd); err != nil {
			return err
		}
		_, child := v.Path.Split()
		location := x.base() + child
		version, err := x.store(v, sent, tree.OnExistence, location)
		if errors.Is(err, tree.ErrTwin) {
			name = distinct(name)
			return tree.ErrStale
		}
		if err != nil {
			return err
		}
		if !v.Path.IsContainer() {
			x.w.Header().Set("Etag", tagOf(version, asStored))
		}
		x.w.Header().Set("Location", location)
		x.w.WriteHeader(http.StatusCreated)
		return nil
	})
}

func (x *request) postTarget() (*tree.View, error) {
	v, err := x.host.tree.Inspect(x.ctx, x.at)
	if err != nil {
		return nil, err
	}
	switch err := x.need(x.ctx, v, wac.Append); {
	case err != nil:
		return nil, err
	case v.Resource == nil:
		return nil, errNotFound
	case !v.Path.IsContainer():
		return nil, x.notAllowed("Only a container takes POST. Change a document by PUT or PATCH.")
	}
	return v, nil
}

// vacancy returns a view of a new member: of that name if it is free.
func (x *request) vacancy(name string) (*tree.View, error) {
	h := x.host
	for candidate := name; ; candidate = distinct(name) {
		child, err := x.at.Path.Child(candidate)
		if err != nil {
			if candidate != name {
				name = ""
			}
			continue
		}
		if header.LinksToType(x.r.Header["Link"], ns.LDP+"BasicContainer", ns.LDP+"Container") {
			child = child.Twin()
		}
		if len(child.String()) > h.limits.Path {
			return nil, h.refuseLongPath()
		}
		if !h.Hosts(h.urls.of(x.at.At(child))) || isWellKnown(child) {
			name = strings.TrimLeft(name, ".")
			continue
		}
		// Rules written ahead for a document are not for whoever guesses its name.
		if v, err := h.tree.Inspect(x.ctx, x.at.At(child)); err != nil || v.Resource == nil && !v.HasOwnACL() {
			return v, err
		}
	}
}

// distinct adds a random part to a name, and keeps its extension.
func distinct(name string) string {
	random := strings.ToLower(rand.Text()[:16])
	if name == "" {
		return random
	}
	extension := path.Ext(strings.TrimLeft(name, "."))
	return strings.TrimSuffix(name, extension) + "-" + random + extension
}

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
		// A body means nothing here, but a signature may cover it.
		if body == nil && x.r.ContentLength != 0 {
			if body, err = x.receive(limit{bodies.InlineLimit, errDeleteBody}); err != nil {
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
		parent := v.Lineage[len(v.Lineage)-2]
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
