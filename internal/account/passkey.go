package account

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	maxPasskeys     = 50
	maxCredentialID = 1023
)

// Passkey is a WebAuthn credential.
type Passkey struct {
	ID      []byte
	Account podfs.Name
	JWK     string
	Counter uint32
}

type passkeyStore interface {
	AddPasskey(ctx context.Context, p Passkey) (added bool, err error)
	Passkey(ctx context.Context, id []byte) (*Passkey, error)
	Passkeys(ctx context.Context, name podfs.Name) ([]Passkey, error)
	AdvancePasskey(ctx context.Context, id []byte, counter uint32) (advanced bool, err error)
	DeletePasskey(ctx context.Context, id []byte) error
}

func (p *Passkey) key() (webid.Key, error) {
	key, err := webid.Passkey([]byte(p.JWK))
	if err == nil && (len(p.ID) == 0 || len(p.ID) > maxCredentialID) {
		err = errors.New("its credential id is empty or too long")
	}
	if err != nil {
		return key, fault.New(fault.Invalid, "bad-passkey", "The passkey cannot be used: %v.", err)
	}
	return key, nil
}

// Passkey finds a passkey by its credential id. It returns nil if the account's profile no
// longer lists its key.
func (s *Service) Passkey(ctx context.Context, id []byte) (*Passkey, error) {
	passkey, err := s.Store.Passkey(ctx, id)
	if passkey == nil {
		return nil, err
	}
	key, err := passkey.key()
	if err != nil {
		return nil, err
	}
	profile, err := s.profile(ctx, passkey.Account)
	if err != nil || profile.DeclaresKey(key, s.Now()) != nil {
		return nil, err
	}
	return passkey, nil
}

// UsePasskey returns the session for a passkey whose signature the caller has verified.
func (s *Service) UsePasskey(ctx context.Context, p *Passkey, counter uint32) (Session, error) {
	// Passkeys that are synced between devices keep no count.
	if counter != 0 || p.Counter != 0 {
		advanced, err := s.Store.AdvancePasskey(ctx, p.ID, counter)
		if err == nil && !advanced {
			err = fault.New(fault.Unauthenticated, "passkey-counter-stale", "The passkey's counter went backwards, so it may have been copied. Sign in another way and replace it.")
		}
		if err != nil {
			return Session{}, err
		}
	}
	return Session{Account: p.Account, Via: viaPasskey(p.ID)}, nil
}

// AddPasskey puts the public key in the profile, and keeps the credential id private.
func (s *Service) AddPasskey(ctx context.Context, p Passkey) error {
	key, err := p.key()
	if err != nil {
		return err
	}
	existing, err := s.Store.Passkeys(ctx, p.Account)
	if err != nil {
		return err
	}
	if len(existing) >= maxPasskeys {
		return fault.New(fault.Conflict, "too-many-passkeys", "An account has at most %d passkeys. Revoke one first.", maxPasskeys)
	}
	// The row is stored first. If the server stops before the profile is written, the row
	// alone signs nobody in.
	if err := s.storePasskey(ctx, p); err != nil {
		return err
	}
	if err := s.AddKey(ctx, p.Account, key); err != nil {
		return errors.Join(err, s.Store.DeletePasskey(readset.Waive(ctx), p.ID))
	}
	return nil
}

func (s *Service) storePasskey(ctx context.Context, p Passkey) error {
	added, err := s.Store.AddPasskey(ctx, p)
	if err == nil && !added {
		return fault.New(fault.Conflict, "passkey-taken", "That passkey belongs to an account already. Sign in with it, or make another.")
	}
	return err
}
