package account

import (
	"context"
	"errors"
	"net/http"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/problem"
	"github.com/nostrpod/nostrpod/pod"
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

// binding also returns an account whose profile has since dropped the key.
func (s *Service) binding(ctx context.Context, key didresolver.Key) (account *Account, live bool, err error) {
	if account, err = s.Store.ByKey(ctx, key); account == nil {
		return nil, false, err
	}
	profile, err := s.Pods.Profile(ctx, s.Pods.WebID(account.Name))
	if errors.Is(err, webid.ErrNotFound) {
		return account, false, nil
	}
	return account, err == nil && profile.Declares(key, s.Now()) == nil, err
}

// prepareBinding refuses a key that belongs to another account. Profiles cannot
// be read in a transaction, so it returns the write, which checks that nobody
// has bound the key meanwhile.
func (s *Service) prepareBinding(ctx context.Context, name pod.Name, key didresolver.Key) (func(context.Context) error, error) {
	before, live, err := s.binding(ctx, key)
	if err != nil {
		return nil, err
	}
	if live && before.Name != name {
		return nil, s.hasPod(before)
	}
	return func(ctx context.Context) error {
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
	return problem.New(http.StatusConflict, "This key has a pod already: %s", s.Pods.URL(a.Name)).With("Location", s.Pods.URL(a.Name))
}
