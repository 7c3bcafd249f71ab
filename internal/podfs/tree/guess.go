package tree

// Guess returns a View made from what was last seen, without asking the store,
// or nil. It may be outdated, and takes the document to be missing, so it is good
// for nothing but to try a Put, whose transaction checks it.
func (t *Tree) Guess(at Place) *View {
	state, ok := t.lastSeen.Get(at.Pod, 0)
	if !ok || at.Path.IsContainer() || at.Path.IsAuxiliary() {
		return nil
	}
	v := &View{Place: at, State: state, guessed: true}
	err := v.trace(func(at Place) (stored, error) {
		// A document that was never seen is taken to have no ACL.
		s, _ := t.levels.Get(at, state.Layout)
		if at.Path.IsContainer() && !s.Exists {
			return s, ErrStale
		}
		return s, nil
	})
	if err != nil {
		return nil
	}
	return v
}
