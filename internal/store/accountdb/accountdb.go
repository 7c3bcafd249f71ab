// Package accountdb keeps accounts, their keys and sessions, and invites.
package accountdb

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/store"
)

// DB implements the stores that package account declares, and relay.Members.
type DB struct{ db *store.DB }

// New returns the accounts in db.
func New(db *store.DB) *DB { return &DB{db} }

// Atomically makes every write with the context given to f one transaction.
func (d *DB) Atomically(ctx context.Context, f func(context.Context) error) error {
	return d.db.Atomically(ctx, f)
}

// Create adds an account.
func (d *DB) Create(ctx context.Context, a account.Account) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		created, err := d.db.Change(ctx, `INSERT INTO accounts (name, created_at) VALUES (?, unixepoch()) ON CONFLICT DO NOTHING`, a.Name)
		if err == nil && !created {
			return account.ErrNameTaken
		}
		if err != nil || a.Email == "" {
			return err
		}
		return d.SetLogin(ctx, a)
	})
}

// SetLogin stores an account's e-mail address and password hash.
func (d *DB) SetLogin(ctx context.Context, a account.Account) error {
	set, err := d.db.Change(ctx, `UPDATE accounts SET email = ?1, password_hash = ?2
		WHERE name = ?3 AND NOT EXISTS (SELECT 1 FROM accounts WHERE email = ?1 AND name != ?3)`, a.Email, a.PasswordHash, a.Name)
	if err == nil && !set {
		return account.ErrEmailTaken
	}
	return err
}

const selectAccounts = `SELECT name, coalesce(email, ''), coalesce(password_hash, '') FROM accounts `

func accountFields(a *account.Account) []any { return []any{&a.Name, &a.Email, &a.PasswordHash} }

// All returns every account, by name.
func (d *DB) All(ctx context.Context) ([]account.Account, error) {
	return d.db.All(ctx, accountFields, selectAccounts+`ORDER BY name`)
}

// ByName returns the account of a pod.
func (d *DB) ByName(ctx context.Context, name podfs.Name) (*account.Account, error) {
	return d.db.One(ctx, accountFields, selectAccounts+`WHERE name = ?`, name)
}

// ByEmail finds an account by its e-mail address, which must be in lower case.
func (d *DB) ByEmail(ctx context.Context, email string) (*account.Account, error) {
	return d.db.One(ctx, accountFields, selectAccounts+`WHERE email = ?`, email)
}
