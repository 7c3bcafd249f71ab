package account

import (
	"context"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// ByKey returns the account that key's holder linked it to, as long as the key is still in
// that account's profile. It returns nil otherwise.
func (s *Service) ByKey(ctx context.Context, key didresolver.Key) (*Account, error) {
	account, live, err := s.binding(ctx, key)
	if !live {
		return nil, err
	}
	return account, nil
}

// Linked returns the WebID of the account that ByKey finds, if there is one.
func (s *Service) Linked(ctx context.Context, key didresolver.Key) ([]string, error) {
	account, err := s.ByKey(ctx, key)
	if account == nil {
		return nil, err
	}
	return []string{string(s.Pods.WebID(account.Name))}, nil
}

// accountsOfKey returns the accounts that key signs in to, with the linked one first. Only
// a choice that the key's holder signed counts, because anyone can list a stranger's key
// in a profile.
func (s *Service) accountsOfKey(ctx context.Context, key didresolver.Key) (names []podfs.Name, err error) {
	bound, err := s.ByKey(ctx, key)
	if err != nil {
		return nil, err
	}
	if bound != nil {
		names = append(names, bound.Name)
	}
	claimed, err := s.Claimed(ctx, key)
	for _, id := range claimed {
		if name, ok := s.Pods.Owner(webid.ID(id)); ok && !slices.Contains(names, name) {
			names = append(names, name)
		}
	}
	return names, err
}

// keySignsIn reports whether name is among the accountsOfKey.
func (s *Service) keySignsIn(ctx context.Context, name podfs.Name, key didresolver.Key) (bool, error) {
	if bound, err := s.ByKey(ctx, key); err != nil || bound != nil && bound.Name == name {
		return err == nil, err
	}
	// Reading the profile here also makes a write that needs this answer depend on it.
	profile, err := s.profile(ctx, name)
	if err != nil || !slices.Contains(profile.NostrKeys(), [32]byte(key)) {
		return false, err
	}
	claimed, err := s.Claimed(ctx, key)
	return slices.Contains(claimed, string(profile.ID())), err
}

// NostrKeys returns the keys that sign in to an account, in the profile's order. Their
// holders have chosen the account, so the keys may be published as its own.
func (s *Service) NostrKeys(ctx context.Context, name podfs.Name) (keys []didresolver.Key, err error) {
	profile, err := s.profile(ctx, name)
	if err != nil {
		return nil, err
	}
	for _, key := range profile.NostrKeys() {
		if chosen, err := s.SignsIn(ctx, name, ViaKey(key)); err != nil {
			return nil, err
		} else if chosen {
			keys = append(keys, key)
		}
	}
	return keys, nil
}

// UseKey returns the session for a key whose signature the caller has verified. The
// session has no account if the key has none.
func (s *Service) UseKey(ctx context.Context, key didresolver.Key) (Session, error) {
	names, err := s.accountsOfKey(ctx, key)
	if len(names) == 0 {
		return Session{Via: ViaKey(key)}, err
	}
	return Session{Account: names[0], Via: ViaKey(key)}, err
}

// Adopt links a verified key to the account that its holder names, and returns its
// session. The operator or an import must have listed the key there.
func (s *Service) Adopt(ctx context.Context, name podfs.Name, key didresolver.Key) (Session, error) {
	session := Session{Account: name, Via: ViaKey(key)}
	if valid, err := s.keySignsIn(ctx, name, key); valid || err != nil {
		return session, err
	}
	adoptable := func(ctx context.Context) error { return s.checkAdoptable(ctx, name, key) }
	if err := adoptable(ctx); err != nil {
		return Session{}, err
	}
	return session, s.LinkKey(readset.Require(ctx, adoptable), name, key)
}

func (s *Service) checkAdoptable(ctx context.Context, name podfs.Name, key didresolver.Key) error {
	record, err := s.Store.KeyRecord(ctx, name, fingerprintOf(key))
	if err != nil {
		return err
	}
	if record != nil && record.State == KeyRevoked {
		return fault.New(fault.Denied, "key-not-in-profile", "The account %q has revoked this key for good. Sign in with another, or ask the server's operator to add a new one.", name)
	}
	if _, err := s.declaredKey(ctx, name, key); err != nil || record != nil && record.Adoptable {
		return err
	}
	return fault.New(fault.Denied, "key-not-linked", "The profile of %q lists this key, but it was added without proof, so it does not sign in. "+
		"The owner can link it on the account page, or the server's operator can add it.", name)
}

// declaredKey refuses a key that the account's profile does not let authenticate.
func (s *Service) declaredKey(ctx context.Context, name podfs.Name, key didresolver.Key) (standing, error) {
	profile, err := s.profile(ctx, name)
	if err != nil {
		return standing{}, err
	}
	listed := standingsOf(profile, s.Now())[fingerprintOf(key)]
	if !listed.declared {
		return listed, fault.New(fault.Denied, "key-not-in-profile", "The profile of %q does not list this key. Its owner or the server's operator can add it.", name)
	}
	return listed, nil
}

// binding returns the account that the store links key to. live is false if that account's
// profile no longer lists the key.
func (s *Service) binding(ctx context.Context, key didresolver.Key) (account *Account, live bool, err error) {
	if account, err = s.Store.ByKey(ctx, key); account == nil {
		return nil, false, err
	}
	profile, err := s.profile(ctx, account.Name)
	return account, err == nil && profile.Declares(key, s.Now()) == nil, err
}

// binder binds one key to an account, inside a transaction.
type binder func(context.Context, podfs.Name) error

// prepareBinding refuses a key that belongs to any account but own. That check reads
// profiles, which cannot be done in a transaction. So the write is returned as a function,
// which checks again that nobody has bound the key meanwhile.
func (s *Service) prepareBinding(ctx context.Context, own podfs.Name, key didresolver.Key) (binder, error) {
	before, live, err := s.binding(ctx, key)
	if err != nil {
		return nil, err
	}
	if live && before.Name != own {
		return nil, s.errKeyHasPod(before)
	}
	return func(ctx context.Context, name podfs.Name) error {
		now, err := s.Store.ByKey(ctx, key)
		if err != nil {
			return err
		}
		if now != nil && now.Name != name && (before == nil || now.Name != before.Name) {
			return s.errKeyHasPod(now)
		}
		return s.Store.BindKey(ctx, name, key)
	}, nil
}

func (s *Service) errKeyHasPod(a *Account) error {
	return fault.New(fault.Conflict, "key-has-pod", "This key has a pod already: %s", s.Pods.URL(a.Name)).WithLocation(s.Pods.URL(a.Name))
}
