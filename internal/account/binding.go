package account

import (
	"context"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// ByKey returns the account that key's holder signed for, as long as the key is
// still in its profile. It returns nil otherwise.
func (s *Service) ByKey(ctx context.Context, key didresolver.Key) (*Account, error) {
	account, live, err := s.binding(ctx, key)
	if !live {
		return nil, err
	}
	return account, nil
}

// Linked returns the WebID of ByKey's account, if there is one.
func (s *Service) Linked(ctx context.Context, key didresolver.Key) ([]string, error) {
	account, err := s.ByKey(ctx, key)
	if account == nil {
		return nil, err
	}
	return []string{string(s.Pods.WebID(account.Name))}, nil
}

// chosenBy returns the accounts that key signs in to, best first. Only what its
// holder signed counts: a profile that merely lists it could be anyone's.
func (s *Service) chosenBy(ctx context.Context, key didresolver.Key) (names []podfs.Name, err error) {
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

// UseKey is for a key whose holder has proven it. The session has no account
// if the key has none.
func (s *Service) UseKey(ctx context.Context, key didresolver.Key) (Session, error) {
	names, err := s.chosenBy(ctx, key)
	if len(names) == 0 {
		return Session{Via: ViaKey(key)}, err
	}
	return Session{Account: names[0], Via: ViaKey(key)}, err
}

// Adopt is UseKey for a holder who names an account whose profile declares the
// key, as after the operator has added it.
func (s *Service) Adopt(ctx context.Context, name podfs.Name, key didresolver.Key) (Session, error) {
	profile, err := s.profile(ctx, name)
	if err != nil {
		return Session{}, err
	}
	if profile.Declares(key, s.Now()) != nil {
		return Session{}, fault.New(fault.Denied, "key-not-in-profile", "The profile of %q does not list this key. Its owner or the server's operator can add it.", name)
	}
	return Session{Account: name, Via: ViaKey(key)}, s.LinkKey(ctx, name, key)
}

// binding also returns an account whose profile has since dropped the key.
func (s *Service) binding(ctx context.Context, key didresolver.Key) (account *Account, live bool, err error) {
	if account, err = s.Store.ByKey(ctx, key); account == nil {
		return nil, false, err
	}
	profile, err := s.profile(ctx, account.Name)
	return account, err == nil && profile.Declares(key, s.Now()) == nil, err
}

// binder binds one key to an account, inside a transaction.
type binder func(context.Context, podfs.Name) error

// prepareBinding refuses a key that belongs to any account but own. Profiles cannot
// be read in a transaction, so it returns the write, which checks that nobody
// has bound the key meanwhile.
func (s *Service) prepareBinding(ctx context.Context, own podfs.Name, key didresolver.Key) (binder, error) {
	before, live, err := s.binding(ctx, key)
	if err != nil {
		return nil, err
	}
	if live && before.Name != own {
		return nil, s.hasPod(before)
	}
	return func(ctx context.Context, name podfs.Name) error {
		now, err := s.Store.ByKey(ctx, key)
		if err != nil {
			return err
		}
		if now != nil && now.Name != name && (before == nil || now.Name != before.Name) {
			return s.hasPod(now)
		}
		return s.Store.BindKey(ctx, name, key)
	}, nil
}

func (s *Service) hasPod(a *Account) error {
	return fault.New(fault.Conflict, "key-has-pod", "This key has a pod already: %s", s.Pods.URL(a.Name)).WithLocation(s.Pods.URL(a.Name))
}
