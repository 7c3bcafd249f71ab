package podfs

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// Public returns a document of this server as a stranger would get it, with RDF as
// JSON-LD. Unless it is public and at most limit bytes, the error is fetch.ErrNotFound.
func (p *Pods) Public(ctx context.Context, url string, limit int64) (doc fetch.Document, err error) {
	at, ok := p.Locate(url)
	if !ok || at.Path.IsContainer() || IsWellKnown(at.Path) {
		return doc, fetch.ErrNotFound
	}
	err = tree.Retry(ctx, func() error {
		v, err := p.tree.Read(ctx, at)
		if err != nil {
			return err
		}
		if v.Resource == nil || !isPublic(v) || v.Resource.Size > limit {
			return fetch.ErrNotFound
		}
		doc = fetch.Document{URL: p.urlOf(at), ContentType: v.Resource.MediaType}
		if format, isRDF := rdf.FormatOf(doc.ContentType); isRDF && format != rdf.JSONLD {
			doc.ContentType = rdf.JSONLD.MediaType()
		}
		doc.Body, err = p.asJSONLD(ctx, v)
		return err
	})
	if errors.Is(err, ErrNoPod) {
		err = fetch.ErrNotFound
	}
	return doc, err
}

// asJSONLD is the document of v, converted if it is RDF in another format.
func (p *Pods) asJSONLD(ctx context.Context, v *tree.View) (body []byte, err error) {
	if format, isRDF := rdf.FormatOf(v.Resource.MediaType); !isRDF || format == rdf.JSONLD {
		return p.bodies.Bytes(ctx, &v.Resource.Body)
	}
	// Callers for the same document wait for the first one, and share its result.
	err = p.converting.Do(ctx, v.Place, func() (err error) {
		var cached bool
		if body, cached = p.publicJSONLD.Get(v.Place, v.Resource.Version); cached {
			return nil
		}
		if body, err = p.convert(ctx, v, rdf.JSONLD, p.urlOf(v.Place)); err == nil {
			p.publicJSONLD.Add(v.Place, v.Resource.Version, body, cap(body)+len(v.Path.String()))
		}
		return err
	})
	return body, err
}
