// Package apps keeps track of the apps and scripts that may act as an account: their
// registrations, the owner's consents, each app's limit, and the keys that sign their
// tokens. The OpenID Connect protocol itself is in package idp.
package apps

import (
	"cmp"
	"context"
	"fmt"
	"math"
	"slices"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

const maxScripts = 50

// Service registers apps, and manages an account's apps and scripts.
type Service struct {
	Store    Store
	Accounts *account.Service
	Issuer   *Issuer
	Pods     *podfs.Pods
}

// AddScript returns client credentials that act as an account. They have one grant, whose
// id is the client's. It is valid for as long as the key or password with which the caller
// signed in.
func (s *Service) AddScript(ctx context.Context, by account.Session, name string, limit Limit) (Registration, error) {
	name = fmt.Sprintf("%.*s", MaxName, cmp.Or(strings.TrimSpace(name), "Script"))
	script := newRegistration(Client{Name: name, GrantTypes: []goidc.GrantType{goidc.GrantClientCredentials}, AuthMethod: goidc.AuthnMethodSecretBasic, Algorithm: jose.ES256})
	id, now := IDOfClient(script.ID), s.Accounts.Now().Unix()
	return script, s.Store.Atomically(ctx, func(ctx context.Context) error {
		all, err := s.Store.Apps(ctx, by.Account)
		if err != nil {
			return err
		}
		if len(slices.DeleteFunc(all, func(a App) bool { return !a.IsScript() })) >= maxScripts {
			return fault.New(fault.Conflict, "too-many-scripts", "An account has credentials for at most %d scripts. Remove one first.", maxScripts)
		}
		if err := s.addClient(ctx, script, by.Account); err != nil {
			return err
		}
		if err := s.Store.SaveApp(ctx, App{Account: by.Account, ID: id, Client: script.ID, Name: name, Created: now, Limit: limit}); err != nil {
			return err
		}
		return s.Store.AddGrant(ctx, Grant{ID: script.ID, Account: by.Account, Client: script.ID, SignIn: SignIn{id, by.Via, by.Via}, State: "{}", Expires: math.MaxInt64}, now)
	})
}

// Remove ends an app's access. The tokens of all its registrations stop working here at once.
func (s *Service) Remove(ctx context.Context, name podfs.Name, id ID) error {
	found, err := s.Store.DeleteApp(ctx, name, id)
	if err == nil && !found {
		return errNoSuchApp()
	}
	return err
}

// RemoveClient removes every app that a client has signed in as.
func (s *Service) RemoveClient(ctx context.Context, name podfs.Name, client string) error {
	return s.Store.Atomically(ctx, func(ctx context.Context) error {
		ids, err := s.Store.AppsOfClient(ctx, name, client)
		if err != nil {
			return err
		}
		if len(ids) == 0 {
			return errNoSuchApp()
		}
		for _, id := range ids {
			if err := s.Remove(ctx, name, id); err != nil {
				return err
			}
		}
		return nil
	})
}

func errNoSuchApp() error {
	return fault.New(fault.NotFound, "no-such-app", "No such app has access to this account. It may have been removed already. An app is named by its site or its client id.")
}
