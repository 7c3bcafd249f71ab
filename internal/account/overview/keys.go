package overview

import (
	"context"
	"encoding/hex"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/webid"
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
		if keys[i].KeyInfo = info; !info.SignsIn || len(o.Apps) == 0 {
			continue
		}
		vias, err := s.viasOf(ctx, o, info)
		if err != nil {
			return nil, err
		}
		keys[i].Stops = o.dependingOn(func(via account.Via) bool { return slices.Contains(vias, via) })
	}
	return keys, nil
}

// viasOf returns the names under which a key signs in.
func (s *Service) viasOf(ctx context.Context, o *Overview, info account.KeyInfo) (vias []account.Via, err error) {
	if !info.Passkey {
		key, err := didresolver.ParseKey(info.Npub)
		return []account.Via{account.ViaKey(key)}, err
	}
	profile, err := s.Pods.Profile(ctx, o.WebID)
	if err != nil {
		return nil, err
	}
	passkeys, err := s.Accounts.Store.Passkeys(ctx, o.Name)
	for _, entry := range profile.Entries(s.Accounts.Now()) {
		if entry.ID != info.ID {
			continue
		}
		for _, passkey := range passkeys {
			if key, err := webid.Passkey([]byte(passkey.JWK)); err == nil && key.Same(entry.Key) {
				vias = append(vias, account.Via("passkey:"+hex.EncodeToString(passkey.ID)))
			}
		}
	}
	return vias, err
}
