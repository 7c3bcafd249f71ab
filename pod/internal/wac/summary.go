package wac

// Summary is a Policy in plain words.
type Summary struct {
	Public Modes
	// Agents has what is granted outright to each identifier.
	Agents map[string]Modes
	// Involved reports a rule for a group or a class, or with a condition.
	Involved bool
}

// Summarize leaves nothing out without saying so in Involved.
func (p *Policy) Summarize() Summary {
	s := Summary{Public: p.public, Agents: map[string]Modes{}}
	for _, r := range p.rules {
		bound := len(r.origins) > 0 || len(r.conditions) > 0
		s.Involved = s.Involved || bound || r.agents.authenticated || len(r.agents.groups) > 0
		for id := range r.agents.ids {
			if !bound {
				s.Agents[id] |= r.modes
			}
		}
	}
	return s
}
