// Package idpdb keeps the OpenID provider's keys, clients, apps, consents and grants.
package idpdb

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/store"
)

// When one of these limits is reached, the oldest rows are dropped.
const (
	// maxIdleClients counts registrations that no consent or grant refers to.
	maxIdleClients = 5000
	// maxApps counts one account's apps, without its scripts.
	maxApps = 200
	// maxConsents and maxGrants count those of one app in one account. Many apps sign in again
	// at each reload, so one registration has a lower bound, and cannot push other devices out.
	maxConsents, maxGrants, maxClientGrants = 50, 500, 50
)

// DB implements apps.Store.
type DB struct{ db *store.DB }

// New returns the apps' data in db.
func New(db *store.DB) *DB { return &DB{db} }

// Atomically makes every write with the context given to f one transaction.
func (d *DB) Atomically(ctx context.Context, f func(context.Context) error) error {
	return d.db.Atomically(ctx, f)
}

// AddKey stores a key. It retires the earlier keys, and erases their private parts.
func (d *DB) AddKey(ctx context.Context, key apps.SigningKey, retireOthersAt int64) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			d.db.Exec(ctx, `UPDATE signing_keys SET retired_at = ?1, pkcs8 = ?2 WHERE retired_at IS NULL OR retired_at > ?1`, retireOthersAt, []byte{}),
			d.db.Exec(ctx, `INSERT INTO signing_keys (kid, public_jwk, pkcs8) VALUES (?, ?, ?)`, key.ID, key.PublicJWK, key.PKCS8),
		)
	})
}

// AddKeyKeepingOthers stores a key without retiring any.
func (d *DB) AddKeyKeepingOthers(ctx context.Context, key apps.SigningKey) error {
	return d.db.Exec(ctx, `INSERT INTO signing_keys (kid, public_jwk, pkcs8) VALUES (?, ?, ?)`, key.ID, key.PublicJWK, key.PKCS8)
}

// Keys returns the keys that are not yet retired, newest first.
func (d *DB) Keys(ctx context.Context, now int64) ([]apps.SigningKey, error) {
	return d.db.All(ctx, func(k *apps.SigningKey) []any { return []any{&k.ID, &k.PublicJWK, &k.PKCS8} },
		`SELECT kid, public_jwk, pkcs8 FROM signing_keys WHERE retired_at IS NULL OR retired_at > ? ORDER BY id DESC`, now)
}

// PublicJWK returns the public part of a key that is not yet retired.
func (d *DB) PublicJWK(ctx context.Context, kid string, now int64) (*string, error) {
	return d.db.One(ctx, store.OneColumn[string], `SELECT public_jwk FROM signing_keys WHERE kid = ? AND (retired_at IS NULL OR retired_at > ?)`, kid, now)
}

// AddClient stores a registration.
func (d *DB) AddClient(ctx context.Context, id string, owner podfs.Name, metadata string, now int64) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			d.db.Exec(ctx, `DELETE FROM clients WHERE id IN (SELECT id FROM clients
				WHERE account IS NULL AND NOT EXISTS (SELECT 1 FROM consents WHERE client = clients.id)
				AND NOT EXISTS (SELECT 1 FROM grants WHERE client = clients.id) ORDER BY created_at DESC`+store.NoLimit+`OFFSET ?)`, maxIdleClients-1),
			d.db.Exec(ctx, `INSERT INTO clients VALUES (?, ?, nullif(?, ''), ?)`, id, metadata, owner, now),
		)
	})
}

// Client returns a registration's metadata.
func (d *DB) Client(ctx context.Context, id string) (*string, error) {
	return d.db.One(ctx, store.OneColumn[string], `SELECT metadata FROM clients WHERE id = ?`, id)
}

// AddGrant stores a grant, makes its client the app's, and drops expired grants.
func (d *DB) AddGrant(ctx context.Context, g apps.Grant, now int64) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			d.db.Exec(ctx, `DELETE FROM grants WHERE expires_at <= ?`, now),
			d.db.Exec(ctx, `DELETE FROM grants WHERE id IN
				(SELECT id FROM grants WHERE account = ? AND app = ? AND client = ? ORDER BY expires_at DESC`+store.NoLimit+`OFFSET ?)`, g.Account, g.App, g.Client, maxClientGrants-1),
			d.db.Exec(ctx, `DELETE FROM grants WHERE id IN
				(SELECT id FROM grants WHERE account = ? AND app = ? ORDER BY expires_at DESC`+store.NoLimit+`OFFSET ?)`, g.Account, g.App, maxGrants-1),
			d.db.Exec(ctx, `INSERT INTO grants VALUES (?, ?, ?, ?, ?, NULL, ?, 0, ?, ?, ?)`,
				g.ID, g.Account, g.Client, g.Via, orNull(g.CodeHash), g.State, g.Expires, g.App, g.ConsentVia),
			d.db.Exec(ctx, `UPDATE apps SET client = ? WHERE account = ? AND id = ?`, g.Client, g.Account, g.App),
		)
	})
}

// UpdateGrant writes g only if its Version is still the stored one.
func (d *DB) UpdateGrant(ctx context.Context, g apps.Grant) (won bool, err error) {
	return d.db.Change(ctx, `UPDATE grants SET refresh_hash = ?, state = ?, expires_at = ?, version = version + 1 WHERE id = ? AND version = ?`,
		orNull(g.RefreshHash), g.State, g.Expires, g.ID, g.Version)
}

func orNull(hash []byte) []byte {
	if len(hash) == 0 {
		return nil
	}
	return hash
}

// DeleteGrant ends a sign-in.
func (d *DB) DeleteGrant(ctx context.Context, id string) error {
	return d.db.Exec(ctx, `DELETE FROM grants WHERE id = ?`, id)
}

const selectGrants = `SELECT id, account, app, client, via, consent_via, code_hash, refresh_hash, state, version, expires_at FROM grants `

func grantFields(g *apps.Grant) []any {
	return []any{&g.ID, &g.Account, &g.App, &g.Client, &g.Via, &g.ConsentVia, &g.CodeHash, &g.RefreshHash, &g.State, &g.Version, &g.Expires}
}

// Grant returns a grant, whether or not it has expired.
func (d *DB) Grant(ctx context.Context, id string) (*apps.Grant, error) {
	return d.db.One(ctx, grantFields, selectGrants+`WHERE id = ?`, id)
}

// Access returns what a grant allows, unless it has expired. It reads only columns
// that a decision depends on, so that a refresh or a noted use does not change its result.
func (d *DB) Access(ctx context.Context, grant string, now int64) (*apps.Access, error) {
	return d.db.One(ctx, func(a *apps.Access) []any {
		return []any{&a.Account, &a.App, &a.Via, &a.ConsentVia, &a.Folder, &a.ReadOnly}
	},
		`SELECT grants.account, app, via, consent_via, folder, read_only FROM grants JOIN apps ON apps.account = grants.account AND apps.id = app
		WHERE grants.id = ? AND expires_at > ?`, grant, now)
}

// SignIns returns the apps and credentials of an account's grants that have not expired.
func (d *DB) SignIns(ctx context.Context, name podfs.Name, now int64) ([]apps.SignIn, error) {
	return d.db.All(ctx, func(s *apps.SignIn) []any { return []any{&s.App, &s.Via, &s.ConsentVia} },
		`SELECT DISTINCT app, via, consent_via FROM grants WHERE account = ? AND expires_at > ?`, name, now)
}

// GrantByCode finds a grant by the hash of its code, even if the code has been redeemed.
func (d *DB) GrantByCode(ctx context.Context, hash account.Hash) (*apps.Grant, error) {
	return d.db.One(ctx, grantFields, selectGrants+`WHERE code_hash = ?`, hash[:])
}

// GrantByRefreshToken finds a grant by the hash of the prefix that its refresh tokens share.
func (d *DB) GrantByRefreshToken(ctx context.Context, hash account.Hash) (*apps.Grant, error) {
	return d.db.One(ctx, grantFields, selectGrants+`WHERE refresh_hash = ?`, hash[:])
}
