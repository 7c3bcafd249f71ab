package hub

import (
	"maps"
	"slices"
)

// ForgetSent lets live subscriptions forget which stored events they sent. They
// remember those so that a REQ need not wait for announcements that are still on their
// way. catchUp must return only when all of those have been delivered, after which no
// duplicate can arrive.
func (h *Hub) ForgetSent(catchUp func() error) error {
	h.rememberingMu.Lock()
	waiting := slices.Collect(maps.Keys(h.remembering))
	h.rememberingMu.Unlock()
	if len(waiting) == 0 {
		return nil
	}
	if err := catchUp(); err != nil {
		return err
	}
	for _, s := range waiting {
		s.mu.Lock()
		s.sent = nil
		s.mu.Unlock()
		h.removeRemembering(s)
	}
	return nil
}

func (h *Hub) addRemembering(s *Subscription) {
	h.rememberingMu.Lock()
	defer h.rememberingMu.Unlock()
	h.remembering[s] = struct{}{}
}

func (h *Hub) removeRemembering(s *Subscription) {
	h.rememberingMu.Lock()
	defer h.rememberingMu.Unlock()
	delete(h.remembering, s)
}

// Clients returns the clients that have a subscription which some event could match.
func (h *Hub) Clients() []Client {
	h.mu.RLock()
	defer h.mu.RUnlock()
	clients := map[Client]struct{}{}
	for _, bucket := range h.index {
		for _, e := range bucket {
			clients[e.sub.client] = struct{}{}
		}
	}
	return slices.Collect(maps.Keys(clients))
}
