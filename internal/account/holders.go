package account

import (
	"context"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// NostrKeys returns the keys that sign in to an account, in the profile's order.
// Their holders have chosen it, so these may be published as its own.
func (s *Service) NostrKeys(ctx context.Context, name podfs.Name) (keys []didresolver.Key, err error) {
	profile, err := s.profile(ctx, name)
	if err != nil {
		return nil, err
	}
	for _, key := range profile.NostrKeys() {
		if chosen, err := s.Stands(ctx, name, ViaKey(key)); err != nil {
			return nil, err
		} else if chosen {
			keys = append(keys, key)
		}
	}
	return keys, nil
}
