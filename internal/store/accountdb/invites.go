package accountdb

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/account"
)

// AddInvite stores an invite.
func (d *DB) AddInvite(ctx context.Context, invite account.Hash) error {
	return d.db.Exec(ctx, `INSERT INTO invites VALUES (?, 0, unixepoch())`, invite[:])
}

// AddFoundingInvite stores an invite for the first account. If there is an account
// already, it deletes all such invites instead.
func (d *DB) AddFoundingInvite(ctx context.Context, invite account.Hash) (added bool, err error) {
	err = d.Atomically(ctx, func(ctx context.Context) error {
		if err := d.db.Exec(ctx, `DELETE FROM invites WHERE founding = 1 AND EXISTS (SELECT 1 FROM accounts)`); err != nil {
			return err
		}
		added, err = d.db.Change(ctx, `INSERT INTO invites SELECT ?, 1, unixepoch() WHERE NOT EXISTS (SELECT 1 FROM accounts)`, invite[:])
		return err
	})
	return added, err
}

// SpendInvite deletes an invite. Using one founding invite deletes all of them.
func (d *DB) SpendInvite(ctx context.Context, invite account.Hash) (found bool, err error) {
	return d.db.Change(ctx, `DELETE FROM invites
		WHERE hash = ?1 OR founding = 1 AND EXISTS (SELECT 1 FROM invites WHERE hash = ?1 AND founding = 1)`, invite[:])
}
