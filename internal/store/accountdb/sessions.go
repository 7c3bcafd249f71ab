package accountdb

import (
	"context"
	"errors"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/store"
)

// maxSessions bounds one account's sessions, and maxPodless those of all keys without a
// pod. The oldest are dropped first.
const maxSessions, maxPodless = 100, 10_000

// AddSession stores a session, and drops expired ones.
func (d *DB) AddSession(ctx context.Context, hash account.Hash, s account.Session) error {
	keep, owner := maxSessions, `account = ?`
	if s.Account == "" {
		keep, owner = maxPodless, `account IS NULL AND ? = ''`
	}
	return d.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			d.db.Exec(ctx, `DELETE FROM sessions WHERE expires_at <= ?`, s.Created),
			d.db.Exec(ctx, `DELETE FROM sessions WHERE hash IN
				(SELECT hash FROM sessions WHERE `+owner+` ORDER BY created_at DESC`+store.NoLimit+`OFFSET ?)`, s.Account, keep-1),
			d.db.Exec(ctx, `INSERT INTO sessions VALUES (?, nullif(?, ''), ?, ?, ?)`, hash[:], s.Account, s.Via, s.Created, s.Expires),
		)
	})
}

// Session returns a session, expired or not.
func (d *DB) Session(ctx context.Context, hash account.Hash) (*account.Session, error) {
	return d.db.One(ctx, func(s *account.Session) []any { return []any{&s.Account, &s.Via, &s.Created, &s.Expires} },
		`SELECT coalesce(account, ''), via, created_at, expires_at FROM sessions WHERE hash = ?`, hash[:])
}

// EndSession deletes a session.
func (d *DB) EndSession(ctx context.Context, hash account.Hash) error {
	return d.db.Exec(ctx, `DELETE FROM sessions WHERE hash = ?`, hash[:])
}

// EndSignIns deletes the sessions, the apps' grants and the remembered consents that were
// made with a credential. A consent whose credential is not known has an empty via. It may
// have been given with a password, so it ends with any.
func (d *DB) EndSignIns(ctx context.Context, name podfs.Name, via account.Via) error {
	alsoVia := via
	if via.IsPassword() {
		alsoVia = ""
	}
	return d.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			d.db.Exec(ctx, `DELETE FROM sessions WHERE account = ? AND via = ?`, name, via),
			d.db.Exec(ctx, `DELETE FROM grants WHERE account = ?1 AND (via = ?2 OR consent_via = ?2)`, name, via),
			d.db.Exec(ctx, `DELETE FROM consents WHERE account = ? AND via IN (?, ?)`, name, via, alsoVia),
		)
	})
}

// AnswerChallenge records the first key to answer a NIP-97 challenge.
func (d *DB) AnswerChallenge(ctx context.Context, challenge string, key didresolver.Key, expires time.Time) (first bool, err error) {
	err = d.Atomically(ctx, func(ctx context.Context) error {
		if err := d.db.Exec(ctx, `DELETE FROM answered_challenges WHERE expires_at < unixepoch()`); err != nil {
			return err
		}
		first, err = d.db.Change(ctx, `INSERT INTO answered_challenges SELECT ?, ?, ?
			WHERE (SELECT count(*) FROM answered_challenges) < ? ON CONFLICT DO NOTHING`, challenge, key[:], expires.Unix(), maxPodless)
		return err
	})
	return first, err
}

// CollectAnswer returns the key that answered a challenge, once.
func (d *DB) CollectAnswer(ctx context.Context, challenge string) (*didresolver.Key, error) {
	key, err := d.db.One(ctx, store.OneColumn[[]byte], `SELECT pubkey FROM answered_challenges WHERE challenge = ? AND pubkey IS NOT NULL`, challenge)
	if key == nil {
		return nil, err
	}
	collected, err := d.db.Change(ctx, `UPDATE answered_challenges SET pubkey = NULL WHERE challenge = ? AND pubkey IS NOT NULL`, challenge)
	if !collected {
		return nil, err
	}
	return (*didresolver.Key)(*key), nil
}
