package members

import (
	"context"
	"maps"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// Ban keeps a key's events off the relay. NIP-86 manages the same list of bans.
type Ban struct {
	Key    didresolver.Key `json:"key"`
	Reason string          `json:"reason"`
}

// Bans lists the bans, sorted by key.
func (s *Service) Bans(ctx context.Context) ([]Ban, error) {
	rules, err := s.Rules.Rules(ctx)
	bans, reasons := []Ban{}, rules[events.BannedKeys]
	for _, item := range slices.Sorted(maps.Keys(reasons)) {
		if key, err := didresolver.ParseKey(item); err == nil {
			bans = append(bans, Ban{key, reasons[item]})
		}
	}
	return bans, err
}

// Ban bans a key. The relay also stops serving the events that it has stored from that key.
func (s *Service) Ban(ctx context.Context, ban Ban) error {
	return s.Rules.ChangeRules(ctx, events.RuleChange{Onto: events.BannedKeys, Off: events.AllowedKeys, Item: ban.Key.Hex(), Note: ban.Reason})
}

// Unban lifts a ban, and the key's stored events are served again.
func (s *Service) Unban(ctx context.Context, key didresolver.Key) error {
	return s.Rules.ChangeRules(ctx, events.RuleChange{Off: events.BannedKeys, Item: key.Hex()})
}
