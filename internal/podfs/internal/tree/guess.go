package tree

// Guess builds a View from the caches alone, or returns nil. The View may be
// outdated and assumes that the document is missing. It is only good for trying a
// Put, whose transaction checks it.
func (t *Tree) Guess(at Place) *View {
	state, ok := t.lastSeen.Get(at.Pod, 0)
	if !ok || at.Path.IsContainer() || at.Path.IsAuxiliary() {
		return nil
	}
	v := &View{Place: at, State: state, guessed: true}
	err := v.resolveLineage(func(at Place) (levelState, error) {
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
