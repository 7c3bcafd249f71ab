package accountdb

import (
	"context"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// unixTime scans a column of seconds.
type unixTime time.Time

func (t *unixTime) Scan(column any) error {
	seconds, _ := column.(int64) // The tables are strict.
	*t = unixTime(time.Unix(seconds, 0).UTC())
	return nil
}

// SearchMembers implements members.Store.
func (d *DB) SearchMembers(ctx context.Context, text string, after podfs.Name, limit int) ([]members.Member, error) {
	return d.db.All(ctx, func(m *members.Member) []any { return []any{&m.Name, &m.Email, (*unixTime)(&m.Created)} },
		`SELECT name, coalesce(email, ''), created_at FROM accounts
		WHERE name > ?1 AND (`+d.db.ContainsSQL(`name`, `?2`)+` OR `+d.db.ContainsSQL(`email`, `?2`)+`) ORDER BY name LIMIT ?3`,
		after, strings.ToLower(strings.TrimSpace(text)), limit)
}

// Totals implements members.Store.
func (d *DB) Totals(ctx context.Context) (t members.Totals, err error) {
	err = d.db.QueryRow(ctx, `SELECT count(*), coalesce(sum(used), 0) FROM pods JOIN accounts USING (name)`).Scan(&t.Accounts, &t.Bytes)
	return t, err
}

// DeleteAccount deletes an account with its keys, passkeys, sessions, scripts and consents.
func (d *DB) DeleteAccount(ctx context.Context, name podfs.Name) error {
	return d.db.Exec(ctx, `DELETE FROM accounts WHERE name = ?`, name)
}

// Invites returns the unused invites, newest first.
func (d *DB) Invites(ctx context.Context) (invites []members.Invite, err error) {
	type row struct {
		hash    []byte
		created unixTime
	}
	rows, err := d.db.All(ctx, func(r *row) []any { return []any{&r.hash, &r.created} },
		`SELECT hash, created_at FROM invites ORDER BY created_at DESC, hash`)
	for _, r := range rows {
		invites = append(invites, members.Invite{Hash: account.Hash(r.hash), Created: time.Time(r.created)})
	}
	return invites, err
}
