package members

import (
	"context"
	"maps"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

// Ban keeps a key's events off the relay. It is the list that NIP-86 manages.
type Ban struct {
	Key    didresolver.Key `json:"key"`
	Reason string          `json:"reason"`
}

// Bans lists them by key.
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

// Ban also takes the key's stored events out of service.
func (s *Service) Ban(ctx context.Context, ban Ban) error {
	return s.Rules.ChangeRules(ctx, events.RuleChange{Onto: events.BannedKeys, Off: events.AllowedKeys, Item: ban.Key.Hex(), Note: ban.Reason})
}

// Unban brings them back.
func (s *Service) Unban(ctx context.Context, key didresolver.Key) error {
	return s.Rules.ChangeRules(ctx, events.RuleChange{Off: events.BannedKeys, Item: key.Hex()})
}
