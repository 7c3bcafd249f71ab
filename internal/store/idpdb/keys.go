package idpdb

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/api/idp"
)

// AddKeyBeside retires no other.
func (d *DB) AddKeyBeside(ctx context.Context, key idp.SigningKey) error {
	return d.db.Exec(ctx, `INSERT INTO signing_keys (kid, public_jwk, pkcs8) VALUES (?, ?, ?)`, key.ID, key.PublicJWK, key.PKCS8)
}
