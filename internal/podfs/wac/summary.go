package wac

// Summary is a Policy in plain words.
type Summary struct {
	Public Modes
	// Agents has what is granted outright to each identifier.
	Agents map[string]Modes
	// Groups is the same for each group.
	Groups map[string]Modes
	// Involved reports a rule for a class, or with a condition.
	Involved bool
}

// Summarize leaves nothing out without saying so in Involved.
func (p *Policy) Summarize() Summary {
	s := Summary{Public: p.public, Agents: map[string]Modes{}, Groups: map[string]Modes{}}
	for _, r := range p.rules {
		bound := len(r.origins) > 0 || len(r.conditions) > 0
		s.Involved = s.Involved || bound || r.agents.authenticated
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
