package podfs

import (
	"context"
	"fmt"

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
		stored, body, err := p.profileGraph(ctx, v)
		if err != nil {
			return err
		}
		next, err := compose(stored)
		if err != nil {
			return err
		}
		content, err := p.editedContent(ctx, v, next, format, p.urlOf(v.Place))
		if err != nil {
			return err
		}
		defer content.Upload.Close(ctx)
		if body != nil && (next != stored || checkRewritable(stored) != nil) {
			// Whoever could fill the pod must not be able to stop the change that way.
			if err := fs.keepProfile(ctx, v.Resource.Version, body); err != nil {
				p.log.WarnContext(ctx, "cannot keep a copy of a profile that is being cut down", "pod", name, "error", err)
			}
		}
		_, err = fs.commit(ctx, v, content, tree.ScopeVersion, fs.quotaClass(ctx, v))
		return err
	})
}

// profileGraph reads the profile as access decisions do. A stricter reading could miss a key,
// which writing the graph back would then take out.
func (p *Pods) profileGraph(ctx context.Context, v *tree.View) (_ *rdf.Graph, body []byte, err error) {
	if v.Resource == nil {
		return rdf.NewGraph(), nil, nil
	}
	if body, err = p.bodies.Bytes(ctx, &v.Resource.Body); err != nil {
		return nil, nil, err
	}
	g, err := webid.ParseGraph(p.WebID(v.Pod), v.Resource.MediaType, body)
	if err != nil {
		return nil, nil, errStoredUnreadable(err)
	}
	return g, body, nil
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
