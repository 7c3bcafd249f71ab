package podfs

import (
	"context"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/webid"
)

// parseACL never fetches a JSON-LD context, because whoever served it could rewrite the rules.
func (p *Pods) parseACL(at Place, mediaType string, body []byte) (*wac.ACL, *rdf.Graph, error) {
	format, _ := rdf.FormatOf(mediaType)
	g, err := rdf.Reader{}.Parse(context.Background(), body, format, p.urlOf(at))
	if err != nil {
		return nil, nil, err
	}
	return wac.Parse(g, wac.Location{
		IsSubject: func(iri string) bool {
			named, ok := p.locateExactly(iri)
			return ok && named == at.At(at.Path.Subject())
		},
		IsLocalOwner: func(id string) bool {
			_, ok := p.Owner(webid.ID(id))
			return ok
		},
	}), g, nil
}

// parseStoredACL also returns about how many bytes the result takes.
func (p *Pods) parseStoredACL(at Place, mediaType string, body []byte) (*wac.ACL, int) {
	acl, g, err := p.parseACL(at, mediaType, body)
	if err != nil {
		p.log.Error("a stored ACL cannot be read, and grants nothing", "url", p.urlOf(at), "error", err)
		return &wac.ACL{}, 0
	}
	return acl, len(body) + footprint(g)
}

// checkACL refuses an ACL that could not be enforced as it is written.
func (p *Pods) checkACL(at Place, mediaType string, body []byte) ([]resource.GroupUse, error) {
	acl, g, err := p.parseACL(at, mediaType, body)
	switch {
	case err != nil:
		return nil, refuseRDF("The ACL", err)
	case g.HasNamedGraphs():
		return nil, fault.New(fault.Unprocessable, "acl-named-graph", "The ACL has a named graph, whose rules would not count. Remove the @id beside @graph.")
	case g.Len() == 0 && g.HasUnmappedKeys():
		return nil, fault.New(fault.Unprocessable, "acl-without-context", "None of the ACL's keys stands for an IRI, so it has no rules. Give it a @context.")
	case len(acl.Groups) > p.limits.ACLGroups:
		return nil, fault.New(fault.Unprocessable, "too-many-groups", "The ACL names %d groups, and the limit is %d. Name fewer.",
			len(acl.Groups), p.limits.ACLGroups).WithSetting("--max-acl-groups")
	case at.Path == resource.Root.ACL() && !acl.Own.GrantsControl():
		return nil, fault.New(fault.Unprocessable, "root-acl-without-control", "A pod's root ACL must grant acl:Control to someone, by a rule with acl:accessTo <./>.")
	}
	return p.groupUses(at, acl), nil
}

// footprint estimates the bytes that rules or groups read from g can take.
func footprint(g *rdf.Graph) (bytes int) {
	for t := range g.All() {
		bytes += 48 + len(t.O.Value)
	}
	return bytes
}

// ownerACL is the text of an ACL that gives the owner every mode. public, unless it
// is empty, holds the targets and modes of a rule for everyone.
func ownerACL(owner, subject, public string) string {
	targets := "acl:accessTo <" + subject + ">"
	if strings.HasSuffix(subject, "/") {
		targets += "; acl:default <" + subject + ">"
	}
	rule := func(name, statements string) string {
		return "\n<#" + name + "> a acl:Authorization;\n    " + strings.ReplaceAll(statements, "; ", ";\n    ") + ".\n"
	}
	text := "@prefix acl: <" + ns.ACL + ">.\n@prefix foaf: <" + ns.FOAF + ">.\n" +
		rule("owner", "acl:agent <"+owner+">; "+targets+"; acl:mode acl:Read, acl:Write, acl:Control")
	if public != "" {
		text += rule("public", "acl:agentClass foaf:Agent; "+public)
	}
	return text
}
