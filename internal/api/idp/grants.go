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

// recordKey is the key under which a goidc.Grant carries its grantRecord.
const recordKey = "nostrpod"

// grantRecord is a stored grant with its State decoded.
type grantRecord struct {
	apps.Grant
	state state
}

// state is what go-oidc needs of a grant between requests. It holds no secret.
type state struct {
	Scopes      string `json:"scopes"`
	RedirectURI string `json:"redirect_uri"`
	Challenge   string `json:"code_challenge"`
	Nonce       string `json:"nonce,omitempty"`
	Thumbprint  string `json:"jkt,omitempty"`
	Offline     bool   `json:"offline,omitempty"`
	// RefreshHash is the hash of the newest refresh token.
	RefreshHash []byte `json:"refresh_hash,omitempty"`
	SignedInAt  int64  `json:"auth_time"`
	CodeExpires int    `json:"code_expires_at"`
	CodeSpent   int    `json:"code_spent_at,omitempty"`
}

func recordOf(grant *goidc.Grant) *grantRecord {
	record, _ := grant.Store[recordKey].(*grantRecord)
	return record
}

func invalidGrant(reason string) error { return goidc.NewError(goidc.ErrorCodeInvalidGrant, reason) }

// grantManager stores go-oidc's grants. It hashes their secrets and makes each redemption
// atomic, because go-oidc does neither.
type grantManager struct{ *Provider }

func (m grantManager) SaveGrant(ctx context.Context, grant *goidc.Grant) error {
	return noteServerError(ctx, m.save(ctx, grant))
}

func (m grantManager) save(ctx context.Context, grant *goidc.Grant) error {
	record := recordOf(grant)
	switch {
	case record == nil:
		return m.useScriptGrant(ctx, grant)
	case callOf(ctx).serverErr != nil:
		return nil // go-oidc revokes a grant after any error, but the server's own failure is no reason to.
	case grant.RevokedAt != 0:
		// A code was misused, so whoever redeemed it first may be a thief.
		return m.store.DeleteGrant(ctx, grant.ID)
	case record.ID == "":
		return m.addGrant(ctx, grant, record)
	case record.state.CodeSpent != 0 && grant.JWKThumbprint != record.state.Thumbprint:
		return invalidGrant("the refresh token is bound to another DPoP key")
	}
	record.state.CodeSpent, record.state.Thumbprint = grant.AuthCodeConsumedAt, grant.JWKThumbprint
	lifetime := m.TokenLifetime + jose.Skew
	if record.state.Offline {
		record.RefreshHash, record.state.RefreshHash, lifetime = hashOf(familyOf(grant.RefreshToken)), hashOf(grant.RefreshToken), refreshLifetime
	}
	record.Expires = m.Accounts.Now().Add(lifetime).Unix()
	won, err := m.store.UpdateGrant(ctx, record.toStored())
	if err == nil && !won {
		return m.refuseReuse(ctx, record)
	}
	if err == nil {
		m.Issuer.NoteUse(record.Account, record.App)
	}
	return err
}

// refuseReuse refuses a code or refresh token that was used before. If no DPoP key
// protects the grant, it also deletes the grant, since either user of the token may be a
// thief (RFC 9700, 4.14.2).
func (m grantManager) refuseReuse(ctx context.Context, record *grantRecord) (err error) {
	if record.state.Thumbprint == "" {
		err = m.store.DeleteGrant(ctx, record.ID)
	}
	return cmp.Or(err, invalidGrant("the code or refresh token has been used before"))
}

// newRefreshToken gives all refresh tokens of one grant the same secret prefix, their
// family. A token that has been replaced can thus still be traced to its grant.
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

func (record *grantRecord) toStored() apps.Grant {
	encoded, _ := json.Marshal(record.state) // Strings and numbers always encode.
	record.State = string(encoded)
	return record.Grant
}

func (m grantManager) addGrant(ctx context.Context, grant *goidc.Grant, record *grantRecord) error {
	record.ID, record.Client, record.CodeHash, record.Expires = grant.ID, grant.ClientID, hashOf(grant.AuthCode), int64(grant.AuthCodeExpiresAt)
	record.state = state{
		Scopes: grant.Scopes, RedirectURI: grant.AuthParams.RedirectURI, Challenge: grant.AuthParams.CodeChallenge, Nonce: grant.AuthParams.Nonce,
		Thumbprint: grant.JWKThumbprint, SignedInAt: record.state.SignedInAt, CodeExpires: grant.AuthCodeExpiresAt,
		Offline: grant.RefreshToken != "" && strings.Contains(grant.Scopes, goidc.ScopeOfflineAccess.ID),
	}
	return m.store.AddGrant(ctx, record.toStored(), m.Accounts.Now().Unix())
}

// useScriptGrant replaces the grant that go-oidc makes for each client-credentials request
// with the script's one stored grant.
func (m grantManager) useScriptGrant(ctx context.Context, grant *goidc.Grant) error {
	stored, err := m.Grant(ctx, grant.ClientID)
	if errors.Is(err, goidc.ErrNotFound) {
		return invalidGrant("the key or password with which these credentials were made is gone; make new ones")
	}
	if err == nil {
		grant.ID, grant.Subject = stored.ID, stored.Subject
		m.Issuer.NoteUse(recordOf(stored).Account, recordOf(stored).App)
	}
	return err
}

// engineGrant converts a stored grant to go-oidc's type. It returns goidc.ErrNotFound if
// the grant is no longer valid.
func (m grantManager) engineGrant(ctx context.Context, stored *apps.Grant, err error) (*goidc.Grant, error) {
	valid := false
	if stored != nil {
		valid, err = m.Issuer.IsValid(ctx, stored)
	}
	if err != nil {
		return nil, noteServerError(ctx, err)
	}
	if !valid {
		return nil, goidc.ErrNotFound
	}
	record := &grantRecord{Grant: *stored}
	if err := json.Unmarshal([]byte(stored.State), &record.state); err != nil {
		return nil, noteServerError(ctx, err)
	}
	return &goidc.Grant{
		ID: record.ID, Subject: string(m.Accounts.Pods.WebID(record.Account)), ClientID: record.Client, Scopes: record.state.Scopes, Store: map[string]any{recordKey: record},
		JWKThumbprint: record.state.Thumbprint, AuthCodeExpiresAt: record.state.CodeExpires, AuthCodeConsumedAt: record.state.CodeSpent,
		AuthParams: goidc.AuthorizationParameters{
			RedirectURI: record.state.RedirectURI, Nonce: record.state.Nonce, CodeChallenge: record.state.Challenge, CodeChallengeMethod: goidc.CodeChallengeMethodSHA256,
		},
	}, nil
}

func (m grantManager) Grant(ctx context.Context, id string) (*goidc.Grant, error) {
	stored, err := m.store.Grant(ctx, id)
	return m.engineGrant(ctx, stored, err)
}

func (m grantManager) GrantByRefreshToken(ctx context.Context, token string) (*goidc.Grant, error) {
	stored, err := m.store.GrantByRefreshToken(ctx, account.HashOf(familyOf(token)))
	grant, err := m.engineGrant(ctx, stored, err)
	if err != nil {
		return nil, err
	}
	if record := recordOf(grant); !bytes.Equal(record.state.RefreshHash, hashOf(token)) {
		return nil, noteServerError(ctx, m.refuseReuse(ctx, record))
	}
	grant.AuthParams.Nonce = "" // OpenID Connect Core 12.2
	return grant, nil
}

func (m grantManager) GrantByAuthCode(ctx context.Context, code string) (*goidc.Grant, error) {
	stored, err := m.store.GrantByCode(ctx, account.HashOf(code))
	grant, err := m.engineGrant(ctx, stored, err)
	if err != nil {
		return nil, err
	}
	if recordOf(grant).state.Offline {
		grant.RefreshToken = newRefreshToken(ctx)
	}
	// The solid-oidc library leaves the query out when it redeems a code. PKCE binds the code anyway.
	if bare, _, _ := strings.Cut(grant.AuthParams.RedirectURI, "?"); bare == callOf(ctx).request.PostFormValue("redirect_uri") {
		grant.AuthParams.RedirectURI = bare
	}
	return grant, nil
}

// Authorization requests are never stored, so go-oidc has no session to save or find.

func (grantManager) SaveSession(context.Context, *goidc.AuthnSession) error { return nil }

func (grantManager) Session(context.Context, string) (*goidc.AuthnSession, error) {
	return nil, goidc.ErrNotFound
}
