package apps

import (
	"context"
	"crypto"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

// Issuer holds the signing keys and knows which grants are still valid. It implements
// bridge.Issuer. It reads the store on every call, so it is never stale.
type Issuer struct {
	Store    Store
	Accounts *account.Service

	uses uses
}

// Key returns the public key with that id, or nil if it is unknown or retired.
func (i *Issuer) Key(ctx context.Context, kid string) (crypto.PublicKey, error) {
	jwk, err := i.Store.PublicJWK(ctx, kid, i.Accounts.Now().Unix())
	if jwk == nil {
		return nil, err
	}
	return jose.ParseJWK([]byte(*jwk))
}

// LimitOf returns what the grant with that id allows, or nil if its tokens no longer work.
// It counts as a use of the app, but writes nothing.
func (i *Issuer) LimitOf(ctx context.Context, id string) (*bridge.Limit, error) {
	access, err := i.Store.Access(ctx, id, i.Accounts.Now().Unix())
	if access == nil {
		return nil, err
	}
	if valid, err := access.stands(ctx, credentialsOf(i.Accounts, access.Account)); !valid {
		return nil, err
	}
	i.NoteUse(access.Account, access.App)
	limit := &bridge.Limit{ReadOnly: access.ReadOnly}
	if access.Folder != "" {
		limit.Folder = i.Accounts.Pods.URL(access.Account) + access.Folder[1:]
	}
	return limit, nil
}

// IsValid reports whether a grant has not expired, and the credentials that it depends on
// still belong to the account.
func (i *Issuer) IsValid(ctx context.Context, grant *Grant) (bool, error) {
	if grant.Expires <= i.Accounts.Now().Unix() {
		return false, nil
	}
	return grant.stands(ctx, credentialsOf(i.Accounts, grant.Account))
}
