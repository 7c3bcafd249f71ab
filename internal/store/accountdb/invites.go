package accountdb

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/account"
)

// AddInvite stores an invite.
func (d *DB) AddInvite(ctx context.Context, invite account.Hash) error {
	return d.db.Exec(ctx, `INSERT INTO invites VALUES (?, 0, unixepoch())`, invite[:])
}

// SetFoundingInvite replaces the last one, unless there is an account.
func (d *DB) SetFoundingInvite(ctx context.Context, invite account.Hash) (set bool, err error) {
	err = d.Atomically(ctx, func(ctx context.Context) error {
		if err := d.db.Exec(ctx, `DELETE FROM invites WHERE founding = 1`); err != nil {
			return err
		}
		set, err = d.db.Change(ctx, `INSERT INTO invites SELECT ?, 1, unixepoch() WHERE NOT EXISTS (SELECT 1 FROM accounts)`, invite[:])
		return err
	})
	return set, err
}

// SpendInvite deletes an invite.
func (d *DB) SpendInvite(ctx context.Context, invite account.Hash) (found bool, err error) {
	return d.db.Change(ctx, `DELETE FROM invites WHERE hash = ?`, invite[:])
}
