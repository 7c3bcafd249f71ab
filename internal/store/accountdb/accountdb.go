// Package accountdb keeps accounts, their keys and tokens, and invites.
package accountdb

import (
	"context"
	"database/sql"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/pod"
)

// maxTokens bounds one account's Bearer tokens. The newest stay.
const maxTokens = 100

// DB implements account.Store, account.Invites and relay.Members.
type DB struct{ db *store.DB }

// New returns the accounts in db.
func New(db *store.DB) *DB { return &DB{db} }

// Atomically makes every write with the context given to f one transaction.
func (d *DB) Atomically(ctx context.Context, f func(context.Context) error) error {
	return d.db.Atomically(ctx, f)
}

// change runs one statement, and reports whether it touched a row.
func (d *DB) change(ctx context.Context, statement string, args ...any) (changed bool, err error) {
	err = d.db.Write(ctx, func(_ context.Context, tx *store.Tx) error {
		result, err := tx.Exec(statement, args...)
		if err != nil {
			return err
		}
		rows, err := result.RowsAffected()
		changed = rows > 0
		return err
	})
	return changed && err == nil, err
}

func (d *DB) exec(ctx context.Context, statement string, args ...any) error {
	_, err := d.change(ctx, statement, args...)
	return err
}

// Create adds an account.
func (d *DB) Create(ctx context.Context, a account.Account) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		var nameTaken, emailTaken bool
		err := d.db.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM accounts WHERE name = ?), EXISTS (SELECT 1 FROM accounts WHERE email = ?)`,
			a.Name.String(), a.Email).Scan(&nameTaken, &emailTaken)
		switch {
		case err != nil:
			return err
		case nameTaken:
			return account.ErrNameTaken
		case emailTaken:
			return account.ErrEmailTaken
		}
		return d.exec(ctx, `INSERT INTO accounts VALUES (?, nullif(?, ''), nullif(?, ''), unixepoch())`, a.Name.String(), a.Email, a.PasswordHash)
	})
}

const selectAccount = `SELECT name, coalesce(email, ''), coalesce(password_hash, '') FROM accounts `

func (d *DB) find(ctx context.Context, query string, args ...any) (*account.Account, error) {
	var a account.Account
	var name string
	err := d.db.QueryRow(ctx, query, args...).Scan(&name, &a.Email, &a.PasswordHash)
	if errors.Is(err, sql.ErrNoRows) {
		return nil, nil
	}
	if err != nil {
		return nil, err
	}
	if a.Name, err = pod.ParseName(name); err != nil {
		return nil, err
	}
	return &a, nil
}

// ByEmail takes the address in lower case.
func (d *DB) ByEmail(ctx context.Context, email string) (*account.Account, error) {
	return d.find(ctx, selectAccount+`WHERE email = ?`, email)
}

// BindKey takes the key from any other account.
func (d *DB) BindKey(ctx context.Context, name pod.Name, key didresolver.Key) error {
	return d.exec(ctx, `INSERT OR REPLACE INTO account_keys VALUES (?, ?, unixepoch())`, key[:], name.String())
}

// ByKey returns the account that key is bound to.
func (d *DB) ByKey(ctx context.Context, key didresolver.Key) (*account.Account, error) {
	return d.find(ctx, selectAccount+`WHERE name = (SELECT account FROM account_keys WHERE pubkey = ?)`, key[:])
}

// IsMember reports whether key is bound to an account.
func (d *DB) IsMember(ctx context.Context, key didresolver.Key) (member bool, err error) {
	err = d.db.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM account_keys WHERE pubkey = ?)`, key[:]).Scan(&member)
	return member, err
}

// Members returns every key that is bound to an account.
func (d *DB) Members(ctx context.Context) (keys []didresolver.Key, err error) {
	rows, err := d.db.Query(ctx, `SELECT pubkey FROM account_keys`)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var key []byte
		if err := rows.Scan(&key); err != nil {
			return nil, err
		}
		keys = append(keys, didresolver.Key(key))
	}
	return keys, rows.Err()
}

// AddToken stores a Bearer token.
func (d *DB) AddToken(ctx context.Context, name pod.Name, token account.Hash, expires time.Time) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		err := d.exec(ctx, `DELETE FROM bearer_tokens WHERE hash IN
			(SELECT hash FROM bearer_tokens WHERE account = ? ORDER BY expires_at DESC LIMIT -1 OFFSET ?)`, name.String(), maxTokens-1)
		if err != nil {
			return err
		}
		return d.exec(ctx, `INSERT INTO bearer_tokens VALUES (?, ?, ?)`, token[:], name.String(), expires.Unix())
	})
}

// ByToken returns the account of a Bearer token that has not expired.
func (d *DB) ByToken(ctx context.Context, token account.Hash, now time.Time) (*account.Account, error) {
	return d.find(ctx, selectAccount+`WHERE name = (SELECT account FROM bearer_tokens WHERE hash = ? AND expires_at > ?)`, token[:], now.Unix())
}

// AddInvite stores an invite.
func (d *DB) AddInvite(ctx context.Context, invite account.Hash) error {
	return d.exec(ctx, `INSERT INTO invites VALUES (?, 0, unixepoch())`, invite[:])
}

// SetFoundingInvite replaces the last one, unless there is an account.
func (d *DB) SetFoundingInvite(ctx context.Context, invite account.Hash) (set bool, err error) {
	err = d.Atomically(ctx, func(ctx context.Context) error {
		if err := d.exec(ctx, `DELETE FROM invites WHERE founding`); err != nil {
			return err
		}
		set, err = d.change(ctx, `INSERT INTO invites SELECT ?, 1, unixepoch() WHERE NOT EXISTS (SELECT 1 FROM accounts)`, invite[:])
		return err
	})
	return set, err
}

// SpendInvite deletes an invite.
func (d *DB) SpendInvite(ctx context.Context, invite account.Hash) (found bool, err error) {
	return d.change(ctx, `DELETE FROM invites WHERE hash = ?`, invite[:])
}
