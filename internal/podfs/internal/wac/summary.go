package wac

// Summary is a Policy reduced to what a sharing page can show.
type Summary struct {
	Public Modes
	// Agents has what is granted outright to each identifier.
	Agents map[string]Modes
	// Groups is the same for each group.
	Groups map[string]Modes
	// HasOtherRules reports a rule for a class, or with a condition.
	HasOtherRules bool
}

// Summarize sets HasOtherRules whenever it leaves a rule out.
func (p *Policy) Summarize() Summary {
	s := Summary{Public: p.public, Agents: map[string]Modes{}, Groups: map[string]Modes{}}
	for _, r := range p.rules {
		bound := len(r.origins) > 0 || len(r.conditions) > 0
		s.HasOtherRules = s.HasOtherRules || bound || r.agents.authenticated
		for _, group := range r.agents.groups {
			if !bound {
				s.Groups[group] |= r.modes
			}
		}
		for id := range r.agents.ids {
			if !bound {
				s.Agents[id] |= r.modes
			}
		}
	}
	return s
}
