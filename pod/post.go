package pod

import (
	"crypto/rand"
	"errors"
	"net/http"
	"path"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

func (x *request) post() error {
	var sent sending
	defer x.discard(&sent)
	name := header.Slug(first(x.r.Header, "Slug"))
	return tree.Retry(x.ctx, func() error {
		err := x.attemptPost(name, &sent)
		if errors.Is(err, tree.ErrTwin) {
			name = distinct(name)
			return tree.ErrStale
		}
		return err
	})
}

func (x *request) attemptPost(name string, sent *sending) error {
	container, err := x.postTarget()
	if err != nil {
		return err
	}
	v, err := x.vacancy(name)
	if err != nil {
		return err
	}
	if !v.Parent().Exists {
		return tree.ErrStale
	}
	// The rules that count are those of v, which the transaction will check.
	mayAdd := func() error { return x.needToCreate(x.ctx, v) }
	if err := mayAdd(); err != nil {
		return err
	}
	if sent.MediaType, err = x.typeAt(v.Path); err != nil {
		return err
	}
	basis, err := x.preconditions(container, tree.OnExistence)
	if err != nil {
		return err
	}
	if basis == tree.OnVersion {
		if basis = tree.OnPod; v.State.Version != container.State.Version {
			return tree.ErrStale
		}
	}
	if err := x.receiveOnce(v, sent, mayAdd); err != nil {
		return err
	}
	_, child := v.Path.Split()
	location := x.base() + child
	done, err := x.store(v, sent.Content, basis, location)
	if err != nil {
		return err
	}
	if !v.Path.IsContainer() {
		x.w.Header().Set("Etag", tagOf(done.Version, asStored))
	}
	x.w.Header().Set("Location", location)
	x.w.WriteHeader(http.StatusCreated)
	return nil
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
