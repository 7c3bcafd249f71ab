package pod

import (
	"cmp"
	"context"
	"encoding/json"
	"errors"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// typeFor is the media type to store at path when a client sent that one.
func typeFor(path resource.Path, sent string, size int64) (string, error) {
	_, isRDF := rdf.FormatOf(sent)
	switch {
	case path.IsContainer() && size == 0:
		return tree.ContainerType, nil
	case mustBeRDF(path) && !isRDF:
		return "", problem.New(http.StatusUnsupportedMediaType,
			"A container, an ACL, a description or a profile is RDF. Send it as one of %s.", header.RDFTypes).With("Accept-Put", header.RDFTypes)
	case sent == "":
		return "application/octet-stream", nil
	}
	return sent, nil
}

// allowance says which quotas bind the agent at v.
func (x *request) allowance(v *tree.View) tree.Allowance {
	switch {
	case v.Path == resource.Root.ACL() || v.Path == profilePath:
		return tree.Repair
	case v.Path.Within(tree.Inbox) && !x.known(x.ctx, v).Cover(wac.Write):
		return tree.Guest
	}
	return tree.Writer
}

// receiveFor reads the body of a PUT or POST that is to be stored at v.
func (x *request) receiveFor(v *tree.View) (*bodies.Upload, error) {
	l, as := x.host.sizeLimit(v.Place), x.allowance(v)
	// A container's body is not stored as it is sent.
	if !v.Path.IsContainer() {
		room, refusal := x.host.tree.Room(v, as)
		l = l.or(limit{room, refusal})
	}
	return x.receive(l, as)
}

// store checks what a client sent and puts it at v.
func (x *request) store(v *tree.View, sent tree.Content, basis tree.Basis, base string) (done tree.Outcome, err error) {
	if v.Path.IsContainer() {
		statements, err := x.containerContent(v, sent, base)
		if err != nil {
			return done, err
		}
		defer statements.Close(x.ctx)
		sent = tree.Content{MediaType: tree.ContainerType, Upload: statements}
	} else if !isAccessDocument(v.Path) {
		if err := x.checkSyntax(sent, base); err != nil {
			return done, err
		}
	}
	return x.commit(v, sent, basis)
}

// commit is the one way by which a request's content reaches a pod, whatever the method.
func (x *request) commit(v *tree.View, c tree.Content, basis tree.Basis) (done tree.Outcome, err error) {
	if c, err = x.host.checkMeaning(v.Place, c); err != nil {
		return done, err
	}
	if basis, err = x.guardIdentity(v, &c, basis); err != nil {
		return done, err
	}
	return x.host.tree.Put(x.ctx, v, c, basis, x.allowance(v))
}

// checkMeaning reads the documents that the server acts on.
func (h *Host) checkMeaning(at tree.Place, c tree.Content) (tree.Content, error) {
	if l := h.sizeLimit(at); c.Upload.Size() > l.bytes {
		return c, l.refusal()
	}
	if !isAccessDocument(at.Path) {
		return c, nil
	}
	body, err := c.Upload.Bytes()
	if err != nil {
		return c, err
	}
	if at.Path.IsACL() {
		return c, h.checkACL(at, c.MediaType, body)
	}
	c.Profile, err = h.checkProfile(at.Pod, c.MediaType, body)
	return c, err
}

// checkSyntax refuses RDF that no reader could use. What is beyond the limits,
// or needs a context from elsewhere, may be sound and is let through.
func (x *request) checkSyntax(c tree.Content, base string) error {
	h := x.host
	format, isRDF := rdf.FormatOf(c.MediaType)
	if !isRDF || c.Upload.Size() > h.limits.RDF {
		return nil
	}
	leave, err := x.admit(c.Upload.Size())
	if err != nil {
		return err
	}
	defer leave()
	body, err := c.Upload.Bytes()
	if err != nil {
		return err
	}
	if _, err = h.graphs.offline.Parse(x.ctx, body, format, base); err == nil || errors.Is(err, rdf.ErrContext) || errors.Is(err, rdf.ErrTooLarge) {
		return nil
	}
	return refuseRDF("The "+format.MediaType()+" body", err)
}

func (x *request) containerContent(v *tree.View, sent tree.Content, base string) (*bodies.Upload, error) {
	h := x.host
	if sent.Upload.Size() == 0 {
		return h.bodies.Hold(x.ctx, nil)
	}
	size, err := x.workFor(v, sent.Upload.Size())
	if err != nil {
		return nil, err
	}
	leave, err := x.admit(size)
	if err != nil {
		return nil, err
	}
	defer leave()
	body, err := sent.Upload.Bytes()
	if err != nil {
		return nil, err
	}
	format, _ := rdf.FormatOf(sent.MediaType)
	g, err := h.graphs.parseOnline(x.ctx, body, format, base)
	if err != nil {
		return nil, refuseRDF("The container's body", err)
	}
	if err := checkRewritable(g); err != nil {
		return nil, err
	}
	if body, err = x.containerBody(v, g, base); err != nil {
		return nil, err
	}
	return h.bodies.Hold(x.ctx, body)
}

// storedGraph parses the resource of v, which must be RDF. With none, it is empty.
func (h *Host) storedGraph(ctx context.Context, v *tree.View, base string) (*rdf.Graph, error) {
	r := v.Resource
	if r == nil || r.Size == 0 {
		return rdf.NewGraph(), nil
	}
	if r.Size > h.limits.RDF {
		return nil, h.graphs.tooLarge("The document")
	}
	body, err := h.bodies.Bytes(ctx, &r.Body)
	if err != nil {
		return nil, err
	}
	parse := h.graphs.parseOnline
	if isAccessDocument(v.Path) {
		parse = h.graphs.offline.Parse
	}
	format, _ := rdf.FormatOf(r.MediaType)
	g, err := parse(ctx, body, format, base)
	if errors.Is(err, rdf.ErrSyntax) {
		return nil, problem.New(http.StatusConflict, "The stored document cannot be read as RDF: %s. Replace it by PUT.", err)
	}
	if err != nil {
		return nil, refuseRDF("The stored document", err)
	}
	return g, nil
}

// checkRewritable refuses JSON-LD of which g is not the whole.
func checkRewritable(g *rdf.Graph) error {
	switch {
	case g.HasNamedGraphs():
		return problem.New(http.StatusConflict, "The JSON-LD has named graphs, which this would lose. Keep it in a document, and replace that whole by PUT.")
	case g.HasUnmappedKeys():
		return problem.New(http.StatusConflict, "The JSON-LD has keys that its @context gives no IRI, which this would lose. Map them, or replace the document whole by PUT.")
	}
	return nil
}

// editableGraph is storedGraph for a document that is to be written back.
func (h *Host) editableGraph(ctx context.Context, v *tree.View, base string) (*rdf.Graph, error) {
	g, err := h.storedGraph(ctx, v, base)
	if err != nil {
		return nil, err
	}
	return g, checkRewritable(g)
}

// inOwnTerms writes g with the context and top node that a document had, for
// apps that read it as plain JSON. It returns nil if that cannot be done.
func inOwnTerms(former []byte, g *rdf.Graph, base string) []byte {
	var top struct {
		Context json.RawMessage `json:"@context"`
		AtID    *string         `json:"@id"`
		ID      *string         `json:"id"`
	}
	if json.Unmarshal(former, &top) != nil || top.Context == nil || cmp.Or(top.AtID, top.ID) == nil {
		return nil
	}
	body, err := rdf.Compact(g, rdf.IRI(*cmp.Or(top.AtID, top.ID)), base, top.Context)
	if err != nil {
		return nil
	}
	return body
}

// rewritten is g as content to store. Its Upload must be closed.
func (h *Host) rewritten(ctx context.Context, v *tree.View, g *rdf.Graph, format rdf.Format, base string) (c tree.Content, err error) {
	var body []byte
	if format == rdf.JSONLD && v.Path != profilePath {
		body = inOwnTerms(v.Resource.Inline, g, base)
	}
	if body == nil {
		if body, err = h.serialize(v.Place, g, format, base); err != nil {
			return c, err
		}
	}
	// Or whoever may append could grow a document until nobody can patch it.
	if int64(len(body)) > h.limits.RDF {
		return c, h.graphs.tooLarge("The patched document")
	}
	if format == rdf.JSONLD {
		if _, err := h.graphs.offline.Parse(ctx, body, format, base); err != nil {
			return c, refuseRDF("The patched document", err)
		}
	}
	c.MediaType = format.MediaType()
	c.Upload, err = h.bodies.Hold(ctx, body)
	return c, err
}
