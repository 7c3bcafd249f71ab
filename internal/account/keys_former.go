package account

import (
	"context"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// FormerKey is a Nostr key or a passkey that has left the profile without being revoked, so
// that an old copy of the profile could put it back.
type FormerKey struct {
	// ID is what RevokeKey takes.
	ID      string `json:"id"`
	Npub    string `json:"npub,omitempty"`
	Passkey bool   `json:"passkey,omitempty"`
	key     webid.Key
}

// FormerKeys lists an account's former keys. Of other kinds of key only a fingerprint is
// kept, and their holders can give the key itself to RevokeKey.
func (s *Service) FormerKeys(ctx context.Context, name podfs.Name) (former []FormerKey, err error) {
	profile, err := s.profile(ctx, name)
	if err != nil {
		return nil, err
	}
	records, err := s.Store.KeyRecords(ctx, name)
	if err != nil {
		return nil, err
	}
	for _, record := range records {
		if x, ok := jose.NostrKeyOfFingerprint(string(record.Key)); ok && record.State != KeyRevoked {
			if key, err := webid.NostrKey(x); err == nil {
				former = append(former, FormerKey{ID: didresolver.Key(x).DID(), Npub: didresolver.Key(x).Npub(), key: key})
			}
		}
	}
	passkeys, err := s.Store.Passkeys(ctx, name)
	for _, passkey := range passkeys {
		if key, err := passkey.key(); err == nil {
			former = append(former, FormerKey{ID: string(viaPasskey(passkey.ID)), Passkey: true, key: key})
		}
	}
	listed := standingsOf(profile, s.Now())
	return slices.DeleteFunc(former, func(k FormerKey) bool { return listed[k.key.Fingerprint()].isMentioned() }), err
}
