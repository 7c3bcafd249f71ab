package podfs

import (
	"bytes"
	"cmp"
	"context"
	"encoding/json"
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// storedGraph parses the resource of v, which must be RDF. A missing one is empty.
func (p *Pods) storedGraph(ctx context.Context, v *tree.View, base string) (*rdf.Graph, error) {
	r := v.Resource
	if r == nil || r.Size == 0 {
		return rdf.NewGraph(), nil
	}
	if r.Size > p.limits.RDF {
		return nil, p.rdf.tooLarge("The document")
	}
	body, err := p.bodies.Bytes(ctx, &r.Body)
	if err != nil {
		return nil, err
	}
	parse := p.rdf.parseOnline
	if isAccessDocument(v.Path) {
		parse = p.rdf.offline.Parse
	}
	format, _ := rdf.FormatOf(r.MediaType)
	g, err := parse(ctx, body, format, base)
	if errors.Is(err, rdf.ErrSyntax) {
		return nil, errStoredUnreadable(err)
	}
	if err != nil {
		return nil, refuseRDF("The stored document", err)
	}
	return g, nil
}

func errStoredUnreadable(cause error) error {
	return fault.New(fault.Conflict, "stored-rdf-unreadable", "The stored document cannot be read as RDF: %s. Replace it by PUT.", cause)
}

// editableGraph is storedGraph for a document that is to be written back.
func (p *Pods) editableGraph(ctx context.Context, v *tree.View, base string) (*rdf.Graph, error) {
	g, err := p.storedGraph(ctx, v, base)
	if err != nil {
		return nil, err
	}
	return g, checkRewritable(g)
}

// checkRewritable refuses JSON-LD that holds more than its graph does.
func checkRewritable(g *rdf.Graph) error {
	switch {
	case g.HasNamedGraphs():
		return fault.New(fault.Conflict, "named-graphs-lost",
			"The JSON-LD has named graphs, which this would lose. Keep it in a document, and replace that whole by PUT.")
	case g.HasUnmappedKeys():
		return fault.New(fault.Conflict, "unmapped-keys-lost",
			"The JSON-LD has keys that its @context gives no IRI, which this would lose. Map them, or replace the document whole by PUT.")
	}
	return nil
}

// editFormat is the format in which an edited resource is written back.
func editFormat(v *tree.View) (rdf.Format, error) {
	if v.Resource == nil {
		return rdf.Turtle, nil
	}
	format, isRDF := rdf.FormatOf(v.Resource.MediaType)
	if !isRDF {
		return 0, fault.New(fault.UnsupportedType, "not-patchable", "Only RDF can be patched. Replace this document by PUT.")
	}
	return format, nil
}

// editedContent is g as content to store at v. Its Upload must be closed.
func (p *Pods) editedContent(ctx context.Context, v *tree.View, g *rdf.Graph, format rdf.Format, base string) (c tree.Content, err error) {
	var body []byte
	if format == rdf.JSONLD && v.Path != ProfilePath {
		body = compactLike(v.Resource.Inline, g, base)
	}
	if body == nil {
		if body, err = p.serialize(v.Place, g, format, base); err != nil {
			return c, err
		}
	}
	// Without these checks, whoever may append could grow a document until nobody can patch it.
	if int64(len(body)) > p.limits.RDF {
		return c, p.rdf.tooLarge("The patched document")
	}
	if format == rdf.JSONLD {
		if _, err := p.rdf.offline.Parse(ctx, body, format, base); err != nil {
			return c, refuseRDF("The patched document", err)
		}
	}
	c.MediaType = format.MediaType()
	c.Upload, err = p.bodies.FromBytes(ctx, body)
	return c, err
}

// compactLike writes g with the context and top node of an earlier version, for
// apps that read it as plain JSON. It returns nil if that cannot be done.
func compactLike(earlier []byte, g *rdf.Graph, base string) []byte {
	var top struct {
		Context json.RawMessage `json:"@context"`
		AtID    *string         `json:"@id"`
		ID      *string         `json:"id"`
	}
	if json.Unmarshal(earlier, &top) != nil || top.Context == nil || cmp.Or(top.AtID, top.ID) == nil {
		return nil
	}
	body, err := rdf.Compact(g, rdf.IRI(*cmp.Or(top.AtID, top.ID)), base, top.Context)
	if err != nil {
		return nil
	}
	return body
}

func (p *Pods) convert(ctx context.Context, v *tree.View, format rdf.Format, base string) ([]byte, error) {
	ctx, release, err := p.rdf.reserve(ctx, v.Resource.Size)
	if err != nil {
		return nil, err
	}
	defer release()
	g, err := p.storedGraph(ctx, v, base)
	if err != nil {
		return nil, err
	}
	return p.serialize(v.Place, g, format, base)
}

func (p *Pods) serialize(at Place, g *rdf.Graph, format rdf.Format, base string) (body []byte, err error) {
	if at.Path == ProfilePath && format == rdf.JSONLD {
		body, err = webid.JSONLD(p.WebID(at.Pod), g)
	} else {
		var text bytes.Buffer
		err = rdf.Write(&text, g, format, base)
		body = text.Bytes()
	}
	if err != nil {
		return nil, refuseRDF("The document", err)
	}
	return body, nil
}
