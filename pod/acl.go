package pod

import (
	"context"
	"errors"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/internal/problem"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/pod/internal/tree"
	"github.com/nostrpod/nostrpod/pod/internal/wac"
	"github.com/nostrpod/nostrpod/webid"
)

// parseACL never fetches a JSON-LD context: whoever served it could rewrite the rules.
func (h *Host) parseACL(at tree.Place, mediaType string, body []byte) (*wac.ACL, *rdf.Graph, error) {
	format, _ := rdf.FormatOf(mediaType)
	g, err := rdf.Reader{}.Parse(context.Background(), body, format, h.urls.of(at))
	if err != nil {
		return nil, nil, err
	}
	subject := at.At(at.Path.Subject())
	isOwner := func(id string) bool {
		_, ok := h.Owner(webid.ID(id))
		return ok
	}
	return wac.Parse(g, wac.Place{IsAtHand: isOwner, IsSubject: func(iri string) bool {
		named, ok := h.urls.named(iri)
		return ok && named.Path == subject.Path && named.Pod == subject.Pod
	}}), g, nil
}

func (h *Host) storedACL(at tree.Place, mediaType string, body []byte) (*wac.ACL, int) {
	acl, g, err := h.parseACL(at, mediaType, body)
	if err != nil {
		h.log.Error("a stored ACL cannot be read, and grants nothing", "url", h.urls.of(at), "error", err)
		return &wac.ACL{}, 0
	}
	return acl, len(body) + footprint(g)
}

// checkACL refuses an ACL that could not be enforced as it is written.
func (h *Host) checkACL(at tree.Place, mediaType string, body []byte) error {
	acl, g, err := h.parseACL(at, mediaType, body)
	switch {
	case err != nil:
		return refuseRDF("The ACL", err)
	case g.HasNamedGraphs():
		return problem.New(http.StatusUnprocessableEntity, "The ACL has a named graph, whose rules would not count. Remove the @id beside @graph.")
	case g.Len() == 0 && g.HasUnmappedKeys():
		return problem.New(http.StatusUnprocessableEntity, "None of the ACL's keys stands for an IRI, so it has no rules. Give it a @context.")
	case len(acl.Groups) > h.limits.ACLGroups:
		return problem.New(http.StatusUnprocessableEntity, "The ACL names %d groups, and the limit is %d (--max-acl-groups).", len(acl.Groups), h.limits.ACLGroups)
	case at.Path == resource.Root.ACL() && !acl.Own.GrantsControl():
		return problem.New(http.StatusUnprocessableEntity, "A pod's root ACL must grant acl:Control to someone, by a rule with acl:accessTo <./>.")
	}
	return nil
}

// roster returns the document of a group that an ACL in pod names. One that
// cannot be had is empty.
func (h *Host) roster(ctx, wait context.Context, pod, group string) (roster wac.Roster) {
	document, _, _ := strings.Cut(group, "#")
	if !h.Hosts(document) {
		roster, _ = h.remoteRosters.Get(wait, document, func(ctx context.Context) (wac.Roster, error) { return h.fetchRoster(ctx, document) })
		return roster
	}
	err := tree.Retry(ctx, func() (err error) {
		roster, err = h.localRoster(ctx, pod, document)
		return err
	})
	if err != nil && !errors.Is(err, resource.ErrNoPod) && ctx.Err() == nil {
		h.log.ErrorContext(ctx, "cannot read a group", "url", document, "error", err)
	}
	return roster
}

func (h *Host) localRoster(ctx context.Context, pod, document string) (wac.Roster, error) {
	at, ok := h.urls.locate(document)
	if !ok {
		return nil, nil
	}
	v, err := h.tree.Read(ctx, at)
	// Another pod's group counts only if it is public, or an ACL could be used
	// to find out who is in it.
	if err != nil || v.Resource == nil || v.Resource.Size > h.limits.AccessDocument || at.Pod != pod && !isPublic(v) {
		return nil, err
	}
	if roster, ok := h.rosters.Get(document, v.Resource.Version); ok {
		return roster, nil
	}
	body, err := h.bodies.Bytes(ctx, &v.Resource.Body)
	if err != nil {
		return nil, err
	}
	roster, size, err := parseRoster(ctx, document, v.Resource.MediaType, body)
	if err != nil {
		h.log.DebugContext(ctx, "a group has no members", "url", document, "error", err)
	}
	h.rosters.Add(document, v.Resource.Version, roster, len(document)+size)
	return roster, nil
}

func (h *Host) fetchRoster(ctx context.Context, document string) (wac.Roster, error) {
	doc, err := h.fetcher.Get(ctx, document, "text/turtle, application/ld+json;q=0.9")
	if err != nil {
		return nil, err
	}
	roster, size, err := parseRoster(ctx, doc.URL, doc.ContentType, doc.Body)
	// Prefixes let a short document stand for far more than the cache has room for.
	if size > 8*int(h.limits.AccessDocument) {
		return nil, errors.New("the group is too large")
	}
	return roster, err
}

func parseRoster(ctx context.Context, url, mediaType string, body []byte) (wac.Roster, int, error) {
	format, ok := rdf.FormatOf(mediaType)
	if !ok {
		return nil, 0, errors.New("it is not RDF")
	}
	g, err := rdf.Reader{}.Parse(ctx, body, format, url)
	if err != nil {
		return nil, 0, err
	}
	return wac.ParseRoster(g), len(body) + footprint(g), nil
}

func isPublic(v *tree.View) bool { return onResource(v.Place, v.Policy().Public()).Cover(wac.Read) }

// footprint is about the bytes that what is kept of g can take.
func footprint(g *rdf.Graph) (bytes int) {
	for t := range g.All() {
		bytes += 48 + len(t.O.Value)
	}
	return bytes
}
