package pod

import (
	"context"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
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

func isPublic(v *tree.View) bool { return onResource(v.Place, v.Policy().Public()).Cover(wac.Read) }

// footprint is about the bytes that what is kept of g can take.
func footprint(g *rdf.Graph) (bytes int) {
	for t := range g.All() {
		bytes += 48 + len(t.O.Value)
	}
	return bytes
}
