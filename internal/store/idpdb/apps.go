package idpdb

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/store"
)

const selectApps = `SELECT account, id, client, name, site, folder, read_only, created_at, used_at FROM apps `

func appFields(a *apps.App) []any {
	return []any{&a.Account, &a.ID, &a.Client, &a.Name, &a.Site, &a.Folder, &a.ReadOnly, &a.Created, &a.LastUsed}
}

// SaveApp adds an app, or replaces all but its last use. Beyond maxApps it drops the app with
// the oldest consent, but never a script.
func (d *DB) SaveApp(ctx context.Context, a apps.App) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		if !a.IsScript() {
			err := d.db.Exec(ctx, `DELETE FROM apps WHERE account = ?1 AND id IN (SELECT id FROM apps
				WHERE account = ?1 AND site != '' AND id != ?2 ORDER BY created_at DESC`+store.NoLimit+`OFFSET ?3)`, a.Account, a.ID, maxApps-1)
			if err != nil {
				return err
			}
		}
		return d.db.Exec(ctx, `INSERT INTO apps VALUES (?1, ?2, ?3, ?4, ?5, ?6, ?7, ?8, 0)
			ON CONFLICT (account, id) DO UPDATE SET client = ?3, name = ?4, site = ?5, folder = ?6, read_only = ?7, created_at = ?8`,
			a.Account, a.ID, a.Client, a.Name, a.Site, a.Folder, a.ReadOnly, a.Created)
	})
}

// Apps returns an account's apps and scripts, newest first.
func (d *DB) Apps(ctx context.Context, name podfs.Name) ([]apps.App, error) {
	return d.db.All(ctx, appFields, selectApps+`WHERE account = ? ORDER BY created_at DESC, id`, name)
}

// App returns one of an account's apps.
func (d *DB) App(ctx context.Context, name podfs.Name, id apps.ID) (*apps.App, error) {
	return d.db.One(ctx, appFields, selectApps+`WHERE account = ? AND id = ?`, name, id)
}

// AppsOfClient returns the apps of an account that a client has a consent or a grant under.
func (d *DB) AppsOfClient(ctx context.Context, name podfs.Name, client string) ([]apps.ID, error) {
	return d.db.All(ctx, store.OneColumn[apps.ID], `SELECT id FROM apps WHERE account = ?1 AND client = ?2
		UNION SELECT app FROM consents WHERE account = ?1 AND client = ?2
		UNION SELECT app FROM grants WHERE account = ?1 AND client = ?2`, name, client)
}

// DeleteApp deletes an app with its consents and grants, and the client too if it is a script.
func (d *DB) DeleteApp(ctx context.Context, name podfs.Name, id apps.ID) (found bool, err error) {
	err = d.Atomically(ctx, func(ctx context.Context) error {
		err := d.db.Exec(ctx, `DELETE FROM clients WHERE account = ?1 AND id IN (SELECT client FROM apps WHERE account = ?1 AND id = ?2)`, name, id)
		if err == nil {
			found, err = d.db.Change(ctx, `DELETE FROM apps WHERE account = ? AND id = ?`, name, id)
		}
		return err
	})
	return found, err
}

// SaveUse records when an app was used, unless a later use is recorded.
func (d *DB) SaveUse(ctx context.Context, name podfs.Name, id apps.ID, at int64) error {
	return d.db.Exec(ctx, `UPDATE apps SET used_at = ?3 WHERE account = ?1 AND id = ?2 AND used_at < ?3`, name, id, at)
}

// AddConsent stores a consent in place of an equal one. Beyond maxConsents it drops the app's oldest.
func (d *DB) AddConsent(ctx context.Context, c apps.Consent) error {
	return d.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(
			d.db.Exec(ctx, `DELETE FROM consents WHERE account = ? AND app = ? AND client = ? AND redirect_uri = ? AND via = ?`,
				c.Account, c.App, c.Client, c.RedirectURI, c.Via),
			d.db.Exec(ctx, `DELETE FROM consents WHERE id IN
				(SELECT id FROM consents WHERE account = ? AND app = ? ORDER BY id DESC`+store.NoLimit+`OFFSET ?)`, c.Account, c.App, maxConsents-1),
			d.db.Exec(ctx, `INSERT INTO consents (account, app, client, has_secret, site, redirect_uri, via) VALUES (?, ?, ?, ?, ?, ?, ?)`,
				c.Account, c.App, c.Client, c.HasSecret, c.Site, c.RedirectURI, c.Via),
		)
	})
}

// Consents returns an account's consents to one app.
func (d *DB) Consents(ctx context.Context, name podfs.Name, id apps.ID) ([]apps.Consent, error) {
	return d.db.All(ctx, func(c *apps.Consent) []any {
		return []any{&c.Account, &c.App, &c.Client, &c.HasSecret, &c.Site, &c.RedirectURI, &c.Via}
	}, `SELECT account, app, client, has_secret, site, redirect_uri, via FROM consents WHERE account = ? AND app = ? ORDER BY id`, name, id)
}
