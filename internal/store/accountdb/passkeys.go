package accountdb

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

const selectPasskeys = `SELECT id, account, jwk, counter FROM passkeys `

func passkeyFields(p *account.Passkey) []any { return []any{&p.ID, &p.Account, &p.JWK, &p.Counter} }

// AddPasskey stores a passkey, unless one with the same credential id exists.
func (d *DB) AddPasskey(ctx context.Context, p account.Passkey) (added bool, err error) {
	return d.db.Change(ctx, `INSERT INTO passkeys VALUES (?, ?, ?, ?, unixepoch()) ON CONFLICT DO NOTHING`, p.ID, p.Account, p.JWK, p.Counter)
}

// Passkey finds a passkey by its credential id.
func (d *DB) Passkey(ctx context.Context, id []byte) (*account.Passkey, error) {
	return d.db.One(ctx, passkeyFields, selectPasskeys+`WHERE id = ?`, id)
}

// Passkeys returns an account's passkeys.
func (d *DB) Passkeys(ctx context.Context, name podfs.Name) ([]account.Passkey, error) {
	return d.db.All(ctx, passkeyFields, selectPasskeys+`WHERE account = ?`, name)
}

// AdvancePasskey stores a signature counter, but only if it is higher than the stored one.
func (d *DB) AdvancePasskey(ctx context.Context, id []byte, counter uint32) (advanced bool, err error) {
	return d.db.Change(ctx, `UPDATE passkeys SET counter = ?2 WHERE id = ?1 AND counter < ?2`, id, counter)
}

// DeletePasskey forgets a credential id.
func (d *DB) DeletePasskey(ctx context.Context, id []byte) error {
	return d.db.Exec(ctx, `DELETE FROM passkeys WHERE id = ?`, id)
}
