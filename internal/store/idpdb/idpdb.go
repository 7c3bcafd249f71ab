// Package idpdb keeps the OpenID provider's keys, clients, consents and grants.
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
	// maxIdleClients counts registrations that nobody has consented to.
	maxIdleClients = 5000
	// maxConsents counts one account's apps, and maxGrants one app's sign-ins to it.
	maxConsents, maxGrants = 200, 50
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
	return store.All(ctx, d.db, func(k *apps.SigningKey) []any { return []any{&k.ID, &k.PublicJWK, &k.PKCS8} },
		`SELECT kid, public_jwk, pkcs8 FROM signing_keys WHERE retired_at IS NULL OR retired_at > ? ORDER BY id DESC`, now)
}

// AddClient stores a registration.
func (d *DB) AddClient(ctx context.Context, id string, owner podfs.Name, metadata string, now int64) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			d.db.Exec(ctx, `DELETE FROM clients WHERE id IN (SELECT id FROM clients
				WHERE NOT EXISTS (SELECT 1 FROM consents WHERE client = clients.id) ORDER BY created_at DESC`+store.NoLimit+`OFFSET ?)`, maxIdleClients-1),
			d.db.Exec(ctx, `INSERT INTO clients VALUES (?, ?, nullif(?, ''), ?)`, id, metadata, owner, now),
		)
	})
}

// Client returns a registration's metadata.
func (d *DB) Client(ctx context.Context, id string) (*string, error) {
	return store.One(ctx, d.db, store.OneColumn[string], `SELECT metadata FROM clients WHERE id = ?`, id)
}

const selectConsents = `SELECT account, client, name, site, folder, read_only, created_at FROM consents `

func consentFields(c *apps.Consent) []any {
	return []any{&c.Account, &c.Client, &c.Name, &c.Site, &c.Folder, &c.ReadOnly, &c.Created}
}

// SaveConsent adds or renews a consent. Beyond maxConsents it drops the oldest app's
// consent, but never a script's.
func (d *DB) SaveConsent(ctx context.Context, c apps.Consent) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			d.db.Exec(ctx, `DELETE FROM consents WHERE account = ?1 AND client IN (SELECT client FROM consents
				WHERE account = ?1 AND site != '' AND client != ?2 ORDER BY created_at DESC`+store.NoLimit+`OFFSET ?3)`, c.Account, c.Client, maxConsents-1),
			d.db.Exec(ctx, `INSERT INTO consents VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7)
				ON CONFLICT (account, client) DO UPDATE SET name = ?3, site = ?4, folder = ?5, read_only = ?6, created_at = ?7`,
				c.Account, c.Client, c.Name, c.Site, c.Folder, c.ReadOnly, c.Created),
		)
	})
}

// Consents returns an account's consents, newest first.
func (d *DB) Consents(ctx context.Context, name podfs.Name) ([]apps.Consent, error) {
	return store.All(ctx, d.db, consentFields, selectConsents+`WHERE account = ? ORDER BY created_at DESC`, name)
}

// Consent returns an account's consent to one client.
func (d *DB) Consent(ctx context.Context, name podfs.Name, client string) (*apps.Consent, error) {
	return store.One(ctx, d.db, consentFields, selectConsents+`WHERE account = ? AND client = ?`, name, client)
}

// DeleteConsent deletes a consent with its grants, and the client too if it is a script.
func (d *DB) DeleteConsent(ctx context.Context, name podfs.Name, client string) (found bool, err error) {
	err = d.Atomically(ctx, func(ctx context.Context) error {
		found, err = d.db.Change(ctx, `DELETE FROM consents WHERE account = ? AND client = ?`, name, client)
		return errors.Join(err, d.db.Exec(ctx, `DELETE FROM clients WHERE account = ? AND id = ?`, name, client))
	})
	return found, err
}

// AddGrant stores a grant, and drops expired ones.
func (d *DB) AddGrant(ctx context.Context, g apps.Grant, now int64) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			d.db.Exec(ctx, `DELETE FROM grants WHERE expires_at <= ?`, now),
			d.db.Exec(ctx, `DELETE FROM grants WHERE id IN
				(SELECT id FROM grants WHERE account = ? AND client = ? ORDER BY expires_at DESC`+store.NoLimit+`OFFSET ?)`, g.Account, g.Client, maxGrants-1),
			d.db.Exec(ctx, `INSERT INTO grants VALUES (?, ?, ?, ?, ?, NULL, ?, 0, ?)`, g.ID, g.Account, g.Client, g.Via, orNull(g.CodeHash), g.State, g.Expires),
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

const selectGrants = `SELECT id, account, client, via, code_hash, refresh_hash, state, version, expires_at FROM grants `

func grantFields(g *apps.Grant) []any {
	return []any{&g.ID, &g.Account, &g.Client, &g.Via, &g.CodeHash, &g.RefreshHash, &g.State, &g.Version, &g.Expires}
}

// Grant returns a grant, whether or not it has expired.
func (d *DB) Grant(ctx context.Context, id string) (*apps.Grant, error) {
	return store.One(ctx, d.db, grantFields, selectGrants+`WHERE id = ?`, id)
}

// GrantByCode finds a grant by the hash of its code, even if the code has been redeemed.
func (d *DB) GrantByCode(ctx context.Context, hash account.Hash) (*apps.Grant, error) {
	return store.One(ctx, d.db, grantFields, selectGrants+`WHERE code_hash = ?`, hash[:])
}

// GrantByRefreshToken finds a grant by the hash of the prefix that its refresh tokens share.
func (d *DB) GrantByRefreshToken(ctx context.Context, hash account.Hash) (*apps.Grant, error) {
	return store.One(ctx, d.db, grantFields, selectGrants+`WHERE refresh_hash = ?`, hash[:])
}
