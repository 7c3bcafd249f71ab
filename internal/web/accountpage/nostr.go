package accountpage

import (
	"context"
	"slices"

	"github.com/nostrpod/nostrpod/internal/account/groups"
	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// nostrCard is what an account with a Nostr key can use in Nostr apps.
type nostrCard struct {
	Address, Blossom string
	Copying          bool
}

// nostrCard returns nil for an account that no Nostr key signs in to.
func (h *Handler) nostrCard(ctx context.Context, o *overview.Overview) (*nostrCard, error) {
	if !slices.ContainsFunc(o.Keys, func(k overview.Key) bool { return k.Npub != "" && k.SignsIn }) {
		return nil, nil
	}
	copying, err := h.Copier.Enabled(ctx, o.Name)
	return &nostrCard{o.Name.String() + "@" + h.Site.URL.Host(), h.Site.URL.String(), copying}, err
}

// group is a row of the sharing page.
type group struct {
	groups.Offer
	// Npub says whose list this is, if the account has several keys. Foreign is set for a
	// group that is not a list of any of those keys.
	Npub         string
	Foreign      bool
	Views, Edits bool
}

// groupsFor returns a row for each list of the account's keys, and for any other group
// that already has access.
func (h *Handler) groupsFor(ctx context.Context, name podfs.Name, granted []podfs.Person) (rows []group, err error) {
	keys, err := h.Accounts.NostrKeys(ctx, name)
	if err != nil {
		return nil, err
	}
	for _, key := range keys {
		offers, err := h.Groups.Offers(ctx, key)
		if err != nil {
			return nil, err
		}
		for _, offer := range offers {
			if rows = append(rows, group{Offer: offer}); len(keys) > 1 {
				rows[len(rows)-1].Npub = key.Npub()
			}
		}
	}
	for _, g := range granted {
		at := slices.IndexFunc(rows, func(row group) bool { return row.URL == g.ID })
		if at < 0 {
			at, rows = len(rows), append(rows, group{Offer: groups.Offer{URL: g.ID}, Foreign: true})
		}
		rows[at].Views, rows[at].Edits = !g.Edits, g.Edits
	}
	return rows, nil
}
