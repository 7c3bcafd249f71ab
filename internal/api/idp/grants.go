package idp

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"strings"

	"github.com/luikyv/go-oidc/pkg/goidc"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
)

// heldKey is where a goidc.Grant carries our own record of it.
const heldKey = "nostrpod"

type held struct {
	apps.Grant
	state state
}

// state is what go-oidc needs of a grant between requests. It has no secret.
type state struct {
	Scopes      string `json:"scopes"`
	RedirectURI string `json:"redirect_uri"`
	Challenge   string `json:"code_challenge"`
	Nonce       string `json:"nonce,omitempty"`
	Thumbprint  string `json:"jkt,omitempty"`
	Offline     bool   `json:"offline,omitempty"`
	// RefreshHash is that of the newest refresh token.
	RefreshHash []byte `json:"refresh_hash,omitempty"`
	SignedInAt  int64  `json:"auth_time"`
	CodeExpires int    `json:"code_expires_at"`
	CodeSpent   int    `json:"code_spent_at,omitempty"`
}

func heldBy(grant *goidc.Grant) *held {
	h, _ := grant.Store[heldKey].(*held)
	return h
}

func invalidGrant(reason string) error { return goidc.NewError(goidc.ErrorCodeInvalidGrant, reason) }

// grantManager stores go-oidc's grants, with their secrets hashed and each
// redemption atomic, neither of which go-oidc does.
type grantManager struct{ *Provider }

func (m grantManager) SaveGrant(ctx context.Context, grant *goidc.Grant) error {
	return own(ctx, m.save(ctx, grant))
}

func (m grantManager) save(ctx context.Context, grant *goidc.Grant) error {
	h := heldBy(grant)
	switch {
	case h == nil:
		return m.useScriptGrant(ctx, grant)
	case callOf(ctx).fault != nil:
		return nil // go-oidc revokes after any error, and this one is no reason to.
	case grant.RevokedAt != 0:
		// A code was misused, so whoever redeemed it first may be a thief.
		return m.store.DeleteGrant(ctx, grant.ID)
	case h.ID == "":
		return m.addGrant(ctx, grant, h)
	case h.state.CodeSpent != 0 && grant.JWKThumbprint != h.state.Thumbprint:
		return invalidGrant("the refresh token is bound to another DPoP key")
	}
	h.state.CodeSpent, h.state.Thumbprint = grant.AuthCodeConsumedAt, grant.JWKThumbprint
	lifetime := m.TokenLifetime + jose.Skew
	if h.state.Offline {
		h.RefreshHash, h.state.RefreshHash, lifetime = hashOf(familyOf(grant.RefreshToken)), hashOf(grant.RefreshToken), refreshLifetime
	}
	h.Expires = m.Accounts.Now().Add(lifetime).Unix()
	won, err := m.store.UpdateGrant(ctx, h.record())
	if err == nil && !won {
		return m.refuseReuse(ctx, h)
	}
	return err
}

// refuseReuse also ends a sign-in that no DPoP key protects, since either of those
// who hold its token may be a thief (RFC 9700, 4.14.2).
func (m grantManager) refuseReuse(ctx context.Context, h *held) (err error) {
	if h.state.Thumbprint == "" {
		err = m.store.DeleteGrant(ctx, h.ID)
	}
	return cmp.Or(err, invalidGrant("the code or refresh token has been used before"))
}

// newRefreshToken begins with the same secret as all others of its sign-in, by
// which one that has been replaced is still known.
func newRefreshToken(ctx context.Context) string {
	family := rand.Text()
	if form := callOf(ctx).request.PostForm; form.Get("grant_type") == string(goidc.GrantRefreshToken) {
		family = familyOf(form.Get("refresh_token"))
	}
	return family + "_" + rand.Text()
}

func familyOf(token string) string {
	family, _, _ := strings.Cut(token, "_")
	return family
}

func hashOf(secret string) []byte { return new(account.HashOf(secret))[:] }

func (h *held) record() apps.Grant {
	encoded, _ := json.Marshal(h.state) // Strings and numbers always encode.
	h.State = string(encoded)
	return h.Grant
}

func (m grantManager) addGrant(ctx context.Context, grant *goidc.Grant, h *held) error {
	h.ID, h.Client, h.CodeHash, h.Expires = grant.ID, grant.ClientID, hashOf(grant.AuthCode), int64(grant.AuthCodeExpiresAt)
	h.state = state{
		Scopes: grant.Scopes, RedirectURI: grant.AuthParams.RedirectURI, Challenge: grant.AuthParams.CodeChallenge, Nonce: grant.AuthParams.Nonce,
		Thumbprint: grant.JWKThumbprint, SignedInAt: h.state.SignedInAt, CodeExpires: grant.AuthCodeExpiresAt,
		Offline: grant.RefreshToken != "" && strings.Contains(grant.Scopes, goidc.ScopeOfflineAccess.ID),
	}
	return m.store.AddGrant(ctx, h.record(), m.Accounts.Now().Unix())
}

// useScriptGrant turns the new grant of a client-credentials request into the
// script's one stored grant.
func (m grantManager) useScriptGrant(ctx context.Context, grant *goidc.Grant) error {
	stored, err := m.Grant(ctx, grant.ClientID)
	if errors.Is(err, goidc.ErrNotFound) {
		return invalidGrant("the key or password with which these credentials were made is gone; make new ones")
	}
	if err == nil {
		grant.ID, grant.Subject = stored.ID, stored.Subject
	}
	return err
}

// revive returns a stored grant as go-oidc knows it, if it still stands.
func (m grantManager) revive(ctx context.Context, stored *apps.Grant, err error) (*goidc.Grant, error) {
	stands := false
	if stored != nil {
		stands, err = m.Issuer.IsValid(ctx, stored)
	}
	if err != nil {
		return nil, own(ctx, err)
	}
	if !stands {
		return nil, goidc.ErrNotFound
	}
	h := &held{Grant: *stored}
	if err := json.Unmarshal([]byte(stored.State), &h.state); err != nil {
		return nil, own(ctx, err)
	}
	return &goidc.Grant{
		ID: h.ID, Subject: string(m.Accounts.Pods.WebID(h.Account)), ClientID: h.Client, Scopes: h.state.Scopes, Store: map[string]any{heldKey: h},
		JWKThumbprint: h.state.Thumbprint, AuthCodeExpiresAt: h.state.CodeExpires, AuthCodeConsumedAt: h.state.CodeSpent,
		AuthParams: goidc.AuthorizationParameters{
			RedirectURI: h.state.RedirectURI, Nonce: h.state.Nonce, CodeChallenge: h.state.Challenge, CodeChallengeMethod: goidc.CodeChallengeMethodSHA256,
		},
	}, nil
}

func (m grantManager) Grant(ctx context.Context, id string) (*goidc.Grant, error) {
	stored, err := m.store.Grant(ctx, id)
	return m.revive(ctx, stored, err)
}

func (m grantManager) GrantByRefreshToken(ctx context.Context, token string) (*goidc.Grant, error) {
	stored, err := m.store.GrantByRefreshToken(ctx, account.HashOf(familyOf(token)))
	grant, err := m.revive(ctx, stored, err)
	if err != nil {
		return nil, err
	}
	if h := heldBy(grant); !bytes.Equal(h.state.RefreshHash, hashOf(token)) {
		return nil, own(ctx, m.refuseReuse(ctx, h))
	}
	grant.AuthParams.Nonce = "" // OpenID Connect Core 12.2
	return grant, nil
}

func (m grantManager) GrantByAuthCode(ctx context.Context, code string) (*goidc.Grant, error) {
	stored, err := m.store.GrantByCode(ctx, account.HashOf(code))
	grant, err := m.revive(ctx, stored, err)
	if err != nil {
		return nil, err
	}
	if heldBy(grant).state.Offline {
		grant.RefreshToken = newRefreshToken(ctx)
	}
	// The solid-oidc library leaves the query out when it redeems a code. PKCE binds the code anyway.
	if bare, _, _ := strings.Cut(grant.AuthParams.RedirectURI, "?"); bare == callOf(ctx).request.PostFormValue("redirect_uri") {
		grant.AuthParams.RedirectURI = bare
	}
	return grant, nil
}

// An authorization request is never stored, so it has no session to come back to.

func (grantManager) SaveSession(context.Context, *goidc.AuthnSession) error { return nil }

func (grantManager) Session(context.Context, string) (*goidc.AuthnSession, error) {
	return nil, goidc.ErrNotFound
}
