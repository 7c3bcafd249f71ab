package overview

import (
	"context"
	"slices"

	"github.com/nostrpod/nostrpod/internal/account"
)

// Key is a key with what depends on it.
type Key struct {
	account.KeyInfo
	// Stops names the apps and scripts that lose what they were allowed with the key if it is revoked.
	Stops []string `json:"stops,omitempty"`
}

// keys returns the keys of an account whose apps are in o already.
func (s *Service) keys(ctx context.Context, o *Overview) ([]Key, error) {
	infos, err := s.Accounts.Keys(ctx, o.Name)
	if err != nil {
		return nil, err
	}
	keys := make([]Key, len(infos))
	for i, info := range infos {
		keys[i] = Key{info, o.dependingOn(func(via account.Via) bool { return slices.Contains(info.Vias, via) })}
	}
	return keys, nil
}
