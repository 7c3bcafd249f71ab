package accountdb

import (
	"context"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account/profilecopy"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/store"
)

// ProfileCopies records which WebID profiles follow a kind 0. It implements
// profilecopy.Store, where its methods are described.
type ProfileCopies struct{ db *store.DB }

// NewProfileCopies returns the records in db.
func NewProfileCopies(db *store.DB) *ProfileCopies { return &ProfileCopies{db} }

const kind0Version = `(SELECT coalesce(sum(e.seq), 0) FROM events e WHERE e.address_key = c.address_key)`

// Start implements profilecopy.Store.
func (d *ProfileCopies) Start(ctx context.Context, name podfs.Name, key didresolver.Key) error {
	address := events.TagKey('a', events.Address(&nostr.Event{PubKey: key.Hex(), Kind: nostr.KindProfileMetadata}))
	return d.db.Exec(ctx, `INSERT INTO profile_copies VALUES (?, ?, ?, -1, '', '', '')
		ON CONFLICT (account) DO UPDATE SET pubkey = excluded.pubkey, address_key = excluded.address_key, seq = -1`, name, key[:], int64(address))
}

// Stop implements profilecopy.Store.
func (d *ProfileCopies) Stop(ctx context.Context, name podfs.Name) error {
	return d.db.Exec(ctx, `DELETE FROM profile_copies WHERE account = ?`, name)
}

// Get implements profilecopy.Store.
func (d *ProfileCopies) Get(ctx context.Context, name podfs.Name) (*profilecopy.Copy, error) {
	var key []byte
	c, err := d.db.One(ctx, func(c *profilecopy.Copy) []any {
		return []any{&c.Account, &key, &c.Version, &c.Copied.Name, &c.Copied.Picture, &c.Copied.About}
	}, `SELECT account, pubkey, `+kind0Version+`, name, picture, about FROM profile_copies c WHERE account = ?`, name)
	if c != nil {
		c.Key = didresolver.Key(key)
	}
	return c, err
}

// Due implements profilecopy.Store.
func (d *ProfileCopies) Due(ctx context.Context) ([]podfs.Name, error) {
	return d.db.All(ctx, store.OneColumn[podfs.Name], `SELECT account FROM profile_copies c WHERE c.seq != `+kind0Version)
}

// Done implements profilecopy.Store.
func (d *ProfileCopies) Done(ctx context.Context, c profilecopy.Copy) error {
	return d.db.Exec(ctx, `UPDATE profile_copies SET seq = ?, name = ?, picture = ?, about = ? WHERE account = ? AND pubkey = ?`,
		c.Version, c.Copied.Name, c.Copied.Picture, c.Copied.About, c.Account, c.Key[:])
}
