package pod

import (
	"context"
	"errors"
	"net/http"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// Files is a pod in the hands of its owner. Whoever asks for it has made sure
// that it is the owner who acts.
type Files struct {
	host *Host
	root tree.Place
}

// Files returns a pod for its owner to manage.
func (h *Host) Files(name Name) Files { return Files{h, tree.Place{Pod: string(name)}} }

// List returns the members that follow after. It asks no access rule, since the
// owner could rewrite any.
func (f Files) List(ctx context.Context, container resource.Path, after string) (Folder, error) {
	v, err := f.inspect(ctx, container)
	if err != nil {
		return Folder{}, err
	}
	members, err := f.host.store.Members(ctx, v.State.ID, container, after, folderPage+1)
	return folderOf(v.Place, members), err
}

func (f Files) inspect(ctx context.Context, path resource.Path) (*tree.View, error) {
	v, err := f.host.tree.Inspect(ctx, f.root.At(path))
	if err == nil && v.Resource == nil {
		err = errNotFound
	}
	return v, err
}

// Serve answers a GET, HEAD or PUT as if the owner had sent it to path. It reads
// no credentials and allows no other origin.
func (f Files) Serve(w http.ResponseWriter, r *http.Request, path resource.Path) error {
	h := f.host
	x := &request{asker: asker{host: h}, ctx: r.Context(), w: w, r: r, at: f.root.At(path), spelling: path.String()}
	x.agent = bridge.NewAgent(string(h.urls.owner(f.root.Pod)))
	if r.Method != http.MethodPut {
		return tree.Retry(x.ctx, x.get)
	}
	// As in ServeHTTP, a refused body must not hold the connection.
	_ = http.NewResponseController(w).SetReadDeadline(time.Now().Add(h.limits.Stall))
	return x.put()
}

// Removable reports whether the pod can do without path.
func (Files) Removable(path resource.Path) bool {
	return !isPermanent(path) && (!path.IsContainer() || !profilePath.Within(path))
}

// Remove deletes a resource and all that lies in it, one by one.
func (f Files) Remove(ctx context.Context, path resource.Path) error {
	if !f.Removable(path) {
		return problem.New(http.StatusConflict, "This holds your profile, without which your WebID would name nobody. It cannot be deleted.")
	}
	if path.IsContainer() {
		if err := f.empty(ctx, path); err != nil {
			return err
		}
	}
	return tree.Retry(ctx, func() error {
		v, err := f.inspect(ctx, path)
		if err != nil {
			return err
		}
		return f.host.tree.Delete(ctx, v, tree.OnExistence)
	})
}

func (f Files) empty(ctx context.Context, container resource.Path) error {
	for after := ""; ; {
		folder, err := f.List(ctx, container, after)
		if err != nil {
			return err
		}
		for _, member := range folder.Members {
			after = member.Name
			if err := f.Remove(ctx, resource.MustPath(container.String()+member.Name)); err != nil && !errors.Is(err, errNotFound) {
				return err
			}
		}
		if !folder.More {
			return nil
		}
	}
}

// Public returns a document of this Host as a stranger would get it, with RDF as
// JSON-LD. Unless it is public and at most limit bytes, the error is fetch.ErrNotFound.
func (h *Host) Public(ctx context.Context, url string, limit int64) (doc fetch.Document, err error) {
	at, ok := h.urls.locate(url)
	if !ok {
		return doc, fetch.ErrNotFound
	}
	err = tree.Retry(ctx, func() error {
		v, err := h.tree.Read(ctx, at)
		if err != nil {
			return err
		}
		if v.Resource == nil || at.Path.IsContainer() || !isPublic(v) || v.Resource.Size > limit {
			return fetch.ErrNotFound
		}
		doc = fetch.Document{URL: h.urls.of(at), ContentType: v.Resource.MediaType}
		if format, isRDF := rdf.FormatOf(doc.ContentType); isRDF && format != rdf.JSONLD {
			doc.ContentType = rdf.JSONLD.MediaType()
		}
		doc.Body, err = h.asJSONLD(ctx, v)
		return err
	})
	if errors.Is(err, resource.ErrNoPod) {
		err = fetch.ErrNotFound
	}
	return doc, err
}

// asJSONLD is the document of v, converted if it is other RDF.
func (h *Host) asJSONLD(ctx context.Context, v *tree.View) ([]byte, error) {
	if format, isRDF := rdf.FormatOf(v.Resource.MediaType); !isRDF || format == rdf.JSONLD {
		return h.bodies.Bytes(ctx, &v.Resource.Body)
	}
	x := &request{asker: asker{host: h}, ctx: ctx, at: v.Place, spelling: v.Path.String()}
	rep, err := x.represent(v, rdf.JSONLD)
	if err != nil {
		return nil, err
	}
	return rep.derived.Inline, nil
}
