package podfs

import (
	"context"
	"fmt"
	"maps"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// EditProfile changes an owner's profile with the server's own authority. It calls
// edit again if another write came between. It fails with ErrNoPod, and must not
// be called inside a store transaction.
func (p *Pods) EditProfile(ctx context.Context, name Name, edit func(*rdf.Graph) error) error {
	return p.ReplaceProfile(ctx, name, func(stored *rdf.Graph) (*rdf.Graph, error) {
		if err := checkRewritable(stored); err != nil {
			return nil, err
		}
		return stored, edit(stored)
	})
}

// ReplaceProfile is EditProfile for a change that matters more than the rest of the document.
// compose may edit the stored graph or return another. If that loses anything, the document
// is first copied to the pod's private folder.
func (p *Pods) ReplaceProfile(ctx context.Context, name Name, compose func(stored *rdf.Graph) (*rdf.Graph, error)) error {
	fs := p.asServer(name)
	return fs.retryUpdate(ctx, ProfilePath, func(v *tree.View) error {
		format, err := editFormat(v)
		if err != nil {
			return err
		}
		stored, err := p.readForEdit(ctx, v)
		if err != nil {
			return err
		}
		next, err := compose(stored.graph)
		if err != nil {
			return err
		}
		content, err := p.editedContent(ctx, v, next, format, p.urlOf(v.Place))
		if err != nil {
			return err
		}
		defer content.Upload.Close(ctx)
		if stored.body != nil && (next != stored.graph || !stored.faithful) {
			// Whoever could fill the pod must not be able to stop the change that way.
			if err := fs.keepProfile(ctx, v.Resource.Version, stored.body); err != nil {
				p.log.WarnContext(ctx, "cannot keep a copy of a profile that is being cut down", "pod", name, "error", err)
			}
		}
		_, err = fs.commit(ctx, v, content, tree.ScopeVersion, fs.quotaClass(ctx, v))
		return err
	})
}

// storedProfile is an owner's profile that is about to be edited.
type storedProfile struct {
	body  []byte
	graph *rdf.Graph
	// faithful is set if graph says all that body does, with the meaning that apps give it.
	faithful bool
}

// readForEdit reads the profile as apps do, unless access decisions find other keys in it. Writing
// that reading back would take those keys out.
func (p *Pods) readForEdit(ctx context.Context, v *tree.View) (s storedProfile, err error) {
	if v.Resource == nil {
		return storedProfile{graph: rdf.NewGraph()}, nil
	}
	if s.body, err = p.bodies.Bytes(ctx, &v.Resource.Body); err != nil {
		return s, err
	}
	if s.graph, err = webid.ParseGraph(p.WebID(v.Pod), v.Resource.MediaType, s.body); err != nil {
		return s, errStoredUnreadable(err)
	}
	format, _ := rdf.FormatOf(v.Resource.MediaType)
	if s.faithful = format != rdf.JSONLD; s.faithful {
		return s, nil
	}
	if strict, ok := p.strictReading(ctx, v.Place, s); ok {
		s.graph, s.faithful = strict, checkRewritable(strict) == nil
	}
	return s, nil
}

// strictReading reads JSON-LD by its own context alone. It reports false if that gives other
// identities, or cannot be written back, as when a prefix such as schema: is never defined.
func (p *Pods) strictReading(ctx context.Context, at Place, s storedProfile) (_ *rdf.Graph, ok bool) {
	strict, err := p.rdf.offline.Parse(ctx, s.body, rdf.JSONLD, p.urlOf(at))
	if err != nil || !sameIdentities(strict, s.graph, p.WebID(at.Pod)) {
		return nil, false
	}
	_, err = p.serialize(at, strict, rdf.JSONLD, p.urlOf(at))
	return strict, err == nil
}

func sameIdentities(a, b *rdf.Graph, owner webid.ID) bool {
	return webid.FromGraph(owner, a).SameIdentity(webid.FromGraph(owner, b)) && maps.Equal(webid.IdentitiesIn(a), webid.IdentitiesIn(b))
}

// keepProfile stores one version of the profile as plain text, which proves nobody.
func (fs *FS) keepProfile(ctx context.Context, version resource.Version, body []byte) error {
	upload, err := fs.pods.bodies.FromBytes(ctx, body)
	if err != nil {
		return err
	}
	defer upload.Close(ctx)
	at := fs.at(resource.MustPath(fmt.Sprintf("/private/profile-%d.txt", version)))
	return fs.retry(ctx, func() error {
		v, err := fs.pods.tree.Inspect(ctx, at)
		if err == nil && v.Resource == nil {
			_, err = fs.commit(ctx, v, tree.Content{MediaType: "text/plain; charset=utf-8", Upload: upload}, tree.ScopeVersion, tree.Ordinary)
		}
		return err
	})
}
