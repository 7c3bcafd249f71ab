package relay

import (
	"context"

	"github.com/gobwas/ws"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// loadRules reads the administrators' lists and disconnects blocked clients.
func (r *Relay) loadRules(ctx context.Context) error {
	r.rulesMu.Lock()
	defer r.rulesMu.Unlock()
	return r.readRules(ctx)
}

// refreshRules reloads the lists if another node has changed them. It asks the
// database for their version, because a client's next request may arrive before the
// announcement of the change.
func (r *Relay) refreshRules(ctx context.Context) error {
	if r.opts.Peers == nil {
		return nil
	}
	version, err := r.opts.Peers.RulesVersion()
	if err != nil || version == *r.rulesVersion.Load() {
		return err
	}
	r.rulesMu.Lock()
	defer r.rulesMu.Unlock()
	if version == *r.rulesVersion.Load() {
		return nil
	}
	return r.readRules(ctx)
}

// readRules is loadRules for a caller that holds rulesMu.
func (r *Relay) readRules(ctx context.Context) (err error) {
	var version string
	if r.opts.Peers != nil {
		if version, err = r.opts.Peers.RulesVersion(); err != nil {
			return err
		}
	}
	rules, err := r.opts.Store.Rules(ctx)
	if err != nil {
		return err
	}
	r.rules.Store(&rules)
	defer r.rulesVersion.Store(&version)
	if len(rules[events.BlockedAddresses]) == 0 {
		return nil
	}
	for _, s := range r.sessions.list() {
		if rules.Has(events.BlockedAddresses, s.address.String()) {
			s.End(ws.StatusPolicyViolation, "the relay's administrator has blocked your address")
		}
	}
	return nil
}
