package accountdb

import (
	"context"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/webid"
)

// maxFormerKeys bounds each of one account's unlinked keys, removed keys and ended bindings.
// The oldest are dropped first.
const maxFormerKeys = 200

// inUse is the SQL condition on a row of account_keys that its profile still lets the key act.
const inUse = `(ends_at IS NULL OR ends_at > unixepoch())`

// ByKey returns the account that key is bound to, whether or not the binding has ended.
func (d *DB) ByKey(ctx context.Context, key didresolver.Key) (*account.Account, error) {
	return d.db.One(ctx, accountFields, selectAccounts+`WHERE name = (SELECT account FROM account_keys WHERE pubkey = ?)`, key[:])
}

// BindKey links a key to the account, and unlinks it from any other.
func (d *DB) BindKey(ctx context.Context, name podfs.Name, key didresolver.Key) error {
	return d.db.Exec(ctx, `INSERT INTO account_keys VALUES (?, ?, unixepoch(), NULL)
		ON CONFLICT (pubkey) DO UPDATE SET account = excluded.account, ends_at = NULL`, key[:], name)
}

// SetBindingEnd says from when a bound key makes nobody a member. The zero time means never.
func (d *DB) SetBindingEnd(ctx context.Context, name podfs.Name, key didresolver.Key, end time.Time) error {
	var endsAt *int64
	if !end.IsZero() {
		endsAt = new(end.Unix())
	}
	return d.Atomically(ctx, func(ctx context.Context) error {
		changed, err := d.db.Change(ctx, `UPDATE account_keys SET ends_at = ? WHERE pubkey = ? AND account = ?`, endsAt, key[:], name)
		if !changed || endsAt == nil {
			return err
		}
		return d.db.Exec(ctx, `DELETE FROM account_keys WHERE pubkey IN (SELECT pubkey FROM account_keys
			WHERE account = ? AND NOT `+inUse+` ORDER BY created_at DESC`+store.NoLimit+`OFFSET ?)`, name, maxFormerKeys)
	})
}

// UnbindKey unlinks a key. It does nothing if the key is another account's.
func (d *DB) UnbindKey(ctx context.Context, name podfs.Name, key didresolver.Key) error {
	return d.db.Exec(ctx, `DELETE FROM account_keys WHERE pubkey = ? AND account = ?`, key[:], name)
}

// IsMember reports whether key is bound to an account whose profile lets it act.
func (d *DB) IsMember(ctx context.Context, key didresolver.Key) (member bool, err error) {
	err = d.db.QueryRow(ctx, `SELECT EXISTS (SELECT 1 FROM account_keys WHERE pubkey = ? AND `+inUse+`)`, key[:]).Scan(&member)
	return member, err
}

// Members returns every bound key, also one that is out of its profile. The relay keeps these
// keys' events, and an app's mistake with a profile must not have them removed.
func (d *DB) Members(ctx context.Context) ([]didresolver.Key, error) {
	return d.nostrKeys(ctx, `SELECT pubkey FROM account_keys`)
}

// KeysOf returns those of an account's keys that IsMember accepts, oldest first.
func (d *DB) KeysOf(ctx context.Context, name podfs.Name) ([]didresolver.Key, error) {
	return d.nostrKeys(ctx, `SELECT pubkey FROM account_keys WHERE account = ? AND `+inUse+` ORDER BY created_at, pubkey`, name)
}

// BoundKeys is KeysOf with the bindings that have ended too.
func (d *DB) BoundKeys(ctx context.Context, name podfs.Name) ([]didresolver.Key, error) {
	return d.nostrKeys(ctx, `SELECT pubkey FROM account_keys WHERE account = ? ORDER BY pubkey`, name)
}

func (d *DB) nostrKeys(ctx context.Context, query string, args ...any) ([]didresolver.Key, error) {
	stored, err := d.db.All(ctx, store.OneColumn[[]byte], query, args...)
	keys := make([]didresolver.Key, len(stored))
	for i, key := range stored {
		keys[i] = didresolver.Key(key)
	}
	return keys, err
}

const selectKeyRecords = `SELECT fingerprint, state, since, adoptable FROM key_records WHERE account = ? `

func keyRecordFields(r *account.KeyRecord) []any {
	return []any{&r.Key, &r.State, (*int64)(&r.Since), &r.Adoptable}
}

// KeyRecords returns all that is recorded of an account's keys.
func (d *DB) KeyRecords(ctx context.Context, name podfs.Name) ([]account.KeyRecord, error) {
	return d.db.All(ctx, keyRecordFields, selectKeyRecords+`ORDER BY fingerprint`, name)
}

// KeyRecord returns the record of one key.
func (d *DB) KeyRecord(ctx context.Context, name podfs.Name, key webid.Fingerprint) (*account.KeyRecord, error) {
	return d.db.One(ctx, keyRecordFields, selectKeyRecords+`AND fingerprint = ?`, name, string(key))
}

// SaveKeyRecord adds or replaces a record.
func (d *DB) SaveKeyRecord(ctx context.Context, name podfs.Name, r account.KeyRecord) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		err := d.db.Exec(ctx, `INSERT INTO key_records VALUES (?1, ?2, ?3, ?4, ?5)
			ON CONFLICT (account, fingerprint) DO UPDATE SET state = ?3, since = ?4, adoptable = ?5`, name, string(r.Key), string(r.State), int64(r.Since), r.Adoptable)
		if r.State == account.KeyListed || r.State == account.KeyRevoked {
			return err
		}
		return errors.Join(err, d.db.Exec(ctx, `DELETE FROM key_records WHERE account = ?1 AND fingerprint IN (SELECT fingerprint FROM key_records
			WHERE account = ?1 AND state = ?2 ORDER BY since DESC`+store.NoLimit+`OFFSET ?3)`, name, string(r.State), maxFormerKeys))
	})
}

// AllowAdoption makes a key adoptable, if it is listed.
func (d *DB) AllowAdoption(ctx context.Context, name podfs.Name, key webid.Fingerprint) error {
	return d.db.Exec(ctx, `UPDATE key_records SET adoptable = 1 WHERE account = ? AND fingerprint = ? AND state = ?`, name, string(key), string(account.KeyListed))
}

// KeyNames returns the names that an account's entries have had.
func (d *DB) KeyNames(ctx context.Context, name podfs.Name) (webid.Names, error) {
	type row struct {
		kind   string
		number int64
	}
	rows, err := d.db.All(ctx, func(r *row) []any { return []any{&r.kind, &r.number} },
		`SELECT kind, number FROM key_names WHERE account = ? ORDER BY kind`, name)
	names := webid.Names{}
	for _, r := range rows {
		names[r.kind] = r.number
	}
	return names, err
}

// RaiseKeyNames adds to the names that an account's entries have had.
func (d *DB) RaiseKeyNames(ctx context.Context, name podfs.Name, names webid.Names) error {
	for kind, number := range names {
		err := d.db.Exec(ctx, `INSERT INTO key_names VALUES (?1, ?2, ?3)
			ON CONFLICT (account, kind) DO UPDATE SET number = ?3 WHERE key_names.number < ?3`, name, kind, number)
		if err != nil {
			return err
		}
	}
	return nil
}

// Unindexed lists the accounts from an earlier release whose documents have yet to be read.
func (d *DB) Unindexed(ctx context.Context) ([]podfs.Name, error) {
	return d.db.All(ctx, store.OneColumn[podfs.Name], `SELECT account FROM unindexed_accounts ORDER BY account`)
}

// MarkIndexed takes an account off that list, and reports whether it was on it.
func (d *DB) MarkIndexed(ctx context.Context, name podfs.Name) (bool, error) {
	return d.db.Change(ctx, `DELETE FROM unindexed_accounts WHERE account = ?`, name)
}
