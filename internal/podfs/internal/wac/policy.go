package wac

import "slices"

// Requester is whom a decision is about. The zero Requester is the public.
type Requester struct {
	// IDs are the agent's proven identifiers.
	IDs []string
	// Client and Issuer come from the credential, Origin from the request.
	Client, Issuer, Origin string
}

// Groups reports whether any of ids is a member of a group.
type Groups func(group string, ids []string) bool

// Policy is the rules in force for one resource. The zero Policy grants nothing.
type Policy struct {
	rules          []*rule
	public, remote Modes
}

type rule struct {
	modes      Modes
	agents     audience
	origins    []string
	conditions []condition
}

// An audience is the agents, clients or issuers that a rule names.
type audience struct {
	anyone, authenticated bool
	ids                   map[string]struct{}
	groups                []string
}

type condition struct {
	audience
	onIssuer bool // and otherwise on the client
}

func (a *audience) empty() bool {
	return !a.anyone && !a.authenticated && len(a.ids) == 0 && len(a.groups) == 0
}

func (a *audience) includes(ids []string, groups Groups) bool {
	if a.anyone || len(ids) == 0 || a.authenticated {
		return a.anyone || len(ids) > 0
	}
	for _, id := range ids {
		if _, named := a.ids[id]; named {
			return true
		}
	}
	return slices.ContainsFunc(a.groups, func(group string) bool { return groups(group, ids) })
}

func (r *rule) conditionsHold(who *Requester, groups Groups) bool {
	for i := range r.conditions {
		c, id := &r.conditions[i], who.Client
		if c.onIssuer {
			id = who.Issuer
		}
		if id == "" && !c.anyone || !c.includes([]string{id}, groups) {
			return false
		}
	}
	return true
}

// Public is what everyone holds.
func (p *Policy) Public() Modes { return p.public }

// RemoteModes are the modes that are granted to a group or to a WebID, for which
// another host may have to be asked.
func (p *Policy) RemoteModes() Modes { return p.remote }

// Grants returns those of the modes asked about that who holds. It consults a
// group only while that could add to the answer.
func (p *Policy) Grants(who *Requester, asked Modes, groups Groups) Modes {
	held := p.public & asked
	for _, r := range p.rules {
		more := r.modes & asked &^ held
		if more != 0 && r.agents.includes(who.IDs, groups) && r.conditionsHold(who, groups) {
			held |= more & p.fromOrigin(r, who, groups)
		}
	}
	return held
}

// fromOrigin returns the modes that r, which names the agent, may grant to the
// request's origin. A rule without origins applies to every origin. A rule with
// origins and no agent adds its origins to the other rules.
func (p *Policy) fromOrigin(r *rule, who *Requester, groups Groups) (modes Modes) {
	if who.Origin == "" || len(r.origins) == 0 || r.agents.anyone || slices.Contains(r.origins, who.Origin) {
		return All
	}
	for _, other := range p.rules {
		if other.agents.empty() && slices.Contains(other.origins, who.Origin) && other.conditionsHold(who, groups) {
			modes |= other.modes
		}
	}
	return modes
}

// GrantsControl reports whether any rule gives Control to an agent.
func (p *Policy) GrantsControl() bool {
	return slices.ContainsFunc(p.rules, func(r *rule) bool { return r.modes.Cover(Control) && !r.agents.empty() })
}
