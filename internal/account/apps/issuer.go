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
}

// Key returns the public key with that id, or nil if it is unknown or retired.
func (i *Issuer) Key(ctx context.Context, kid string) (crypto.PublicKey, error) {
	keys, err := i.Keys(ctx)
	for _, key := range keys {
		if key.ID == kid {
			return jose.ParseJWK([]byte(key.PublicJWK))
		}
	}
	return nil, err
}

// LimitOf returns what the grant with that id allows, or nil if its tokens no longer work.
func (i *Issuer) LimitOf(ctx context.Context, id string) (*bridge.Limit, error) {
	grant, err := i.Store.Grant(ctx, id)
	if grant == nil {
		return nil, err
	}
	if valid, err := i.IsValid(ctx, grant); !valid {
		return nil, err
	}
	consent, err := i.Store.Consent(ctx, grant.Account, grant.Client)
	if consent == nil {
		return nil, err
	}
	limit := &bridge.Limit{ReadOnly: consent.ReadOnly}
	if consent.Folder != "" {
		limit.Folder = i.Accounts.Pods.URL(grant.Account) + consent.Folder[1:]
	}
	return limit, nil
}

// IsValid reports whether a grant has not expired, and the credential with which
// its user signed in still belongs to the account.
func (i *Issuer) IsValid(ctx context.Context, grant *Grant) (bool, error) {
	if grant.Expires <= i.Accounts.Now().Unix() {
		return false, nil
	}
	return i.Accounts.SignsIn(ctx, grant.Account, grant.Via)
}
