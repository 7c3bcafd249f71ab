package wac

import (
	"iter"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

// The types of condition that are enforced. The specification says to ignore any other.
const (
	ClientCondition = ns.ACL + "ClientCondition"
	IssuerCondition = ns.ACL + "IssuerCondition"
)

var rdfType = rdf.IRI(ns.RDF + "type")

var modeByIRI = map[string]Modes{
	ns.ACL + "Read":    Read,
	ns.ACL + "Write":   Write | Append,
	ns.ACL + "Append":  Append,
	ns.ACL + "Control": Control,
}

// ACL is one resource's access rules.
type ACL struct {
	// Own governs that resource. Inherited governs what lies below it and has no ACL.
	Own, Inherited Policy
	// Groups is each group that a rule in force names.
	Groups []string
}

// Location tells Parse where an ACL is.
type Location struct {
	// IsSubject reports whether an IRI names the resource that the ACL is for.
	IsSubject func(iri string) bool
	// IsLocalOwner reports whether a WebID is a pod owner's on this server, which is
	// proven without asking another host.
	IsLocalOwner func(iri string) bool
}

// Parse reads the rules in g. What it does not understand grants nothing.
func Parse(g *rdf.Graph, at Location) *ACL {
	acl, r := &ACL{}, reader{g: g, conditions: map[rdf.Term][]condition{}, groups: map[string]bool{}}
	for _, node := range g.Subjects(rdfType, rdf.IRI(ns.ACL+"Authorization")) {
		own := slices.ContainsFunc(r.iris(node, "accessTo"), at.IsSubject)
		inherited := slices.ContainsFunc(r.iris(node, "default"), at.IsSubject)
		if !own && !inherited {
			continue
		}
		rule := r.rule(node)
		if own {
			acl.Own.add(rule, at)
		}
		if inherited {
			acl.Inherited.add(rule, at)
		}
	}
	for group := range r.groups {
		acl.Groups = append(acl.Groups, group)
	}
	return acl
}

// OnlyLetsRead reports whether no rule that names the group grants more than Read.
func (a *ACL) OnlyLetsRead(group string) bool {
	return !slices.ContainsFunc(slices.Concat(a.Own.rules, a.Inherited.rules), func(r *rule) bool {
		names := slices.Contains(r.agents.groups, group) || slices.ContainsFunc(r.conditions, func(c condition) bool { return slices.Contains(c.groups, group) })
		return names && r.modes&^Read != 0
	})
}

func (p *Policy) add(r *rule, at Location) {
	p.rules = append(p.rules, r)
	if r.agents.anyone && r.conditionsHold(&Requester{}, func(string, []string) bool { return false }) {
		p.public |= r.modes
	}
	remote := len(r.agents.groups) > 0
	for id := range r.agents.ids {
		remote = remote || strings.HasPrefix(id, "http") && !at.IsLocalOwner(id)
	}
	if remote {
		p.remote |= r.modes
	}
}

type reader struct {
	g *rdf.Graph
	// Rules may share a condition, which is then read once.
	conditions map[rdf.Term][]condition
	groups     map[string]bool
}

func (r reader) iris(node rdf.Term, property string) (iris []string) {
	for _, o := range r.g.Objects(node, rdf.IRI(ns.ACL+property)) {
		if o.Kind == rdf.KindIRI {
			iris = append(iris, o.Value)
		}
	}
	return iris
}

func (r reader) rule(node rdf.Term) *rule {
	rule := &rule{agents: r.audience(node, "agent")}
	for _, mode := range r.iris(node, "mode") {
		rule.modes |= modeByIRI[mode]
	}
	// An origin that cannot be read still binds the rule, and matches no request.
	for _, o := range r.g.Objects(node, rdf.IRI(ns.ACL+"origin")) {
		var normal string
		if parsed, err := origin.Parse(o.Value); err == nil {
			normal = parsed.String()
		} else if o.Kind == rdf.KindIRI {
			normal = strings.TrimSuffix(o.Value, "/")
		}
		rule.origins = append(rule.origins, normal)
	}
	for _, c := range r.g.Objects(node, rdf.IRI(ns.ACL+"condition")) {
		rule.conditions = append(rule.conditions, r.conditionsAt(c)...)
	}
	return rule
}

func (r reader) conditionsAt(node rdf.Term) []condition {
	conditions, known := r.conditions[node]
	if known {
		return conditions
	}
	if r.g.Has(rdf.Triple{S: node, P: rdfType, O: rdf.IRI(ClientCondition)}) {
		conditions = append(conditions, condition{audience: r.audience(node, "client")})
	}
	if r.g.Has(rdf.Triple{S: node, P: rdfType, O: rdf.IRI(IssuerCondition)}) {
		conditions = append(conditions, condition{audience: r.audience(node, "issuer"), onIssuer: true})
	}
	r.conditions[node] = conditions
	return conditions
}

func (r reader) audience(node rdf.Term, property string) audience {
	classes := r.iris(node, property+"Class")
	a := audience{
		anyone:        slices.Contains(classes, ns.FOAF+"Agent"),
		authenticated: property == "agent" && slices.Contains(classes, ns.ACL+"AuthenticatedAgent"),
		ids:           map[string]struct{}{},
		groups:        r.iris(node, property+"Group"),
	}
	for _, id := range r.iris(node, property) {
		a.ids[normalID(id)] = struct{}{}
	}
	for _, group := range a.groups {
		r.groups[group] = true
	}
	return a
}

// normalID allows for a key pasted in upper case.
func normalID(id string) string {
	if lower := strings.ToLower(id); strings.HasPrefix(lower, "did:nostr:") {
		return lower
	}
	return id
}

// GroupDocument holds the members of the groups in one document.
type GroupDocument map[membership]struct{}

type membership struct{ group, member string }

// ParseGroups reads the groups in g.
func ParseGroups(g *rdf.Graph) GroupDocument {
	document, hasMember := GroupDocument{}, rdf.IRI(ns.VCard+"hasMember")
	for t := range g.All() {
		if t.P == hasMember && t.S.Kind == rdf.KindIRI && t.O.Kind == rdf.KindIRI {
			document[membership{t.S.Value, normalID(t.O.Value)}] = struct{}{}
		}
	}
	return document
}

// HasMember reports whether any of ids is a member of the group.
func (d GroupDocument) HasMember(group string, ids []string) bool {
	return slices.ContainsFunc(ids, func(id string) bool {
		_, member := d[membership{group, id}]
		return member
	})
}

// Contains reports whether d has every membership of other.
func (d GroupDocument) Contains(other GroupDocument) bool {
	for m := range other {
		if _, has := d[m]; !has {
			return false
		}
	}
	return true
}

// Groups yields the group of each membership.
func (d GroupDocument) Groups() iter.Seq[string] {
	return func(yield func(string) bool) {
		for m := range d {
			if !yield(m.group) {
				return
			}
		}
	}
}
