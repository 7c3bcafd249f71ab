package eventdb

import (
	"context"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/events"
	"github.com/nostrpod/nostrpod/internal/store"
)

// announce ends the store's epoch when a profile or a list of people comes or goes.
func announce(tx *store.Tx, kind int) {
	if kind == nostr.KindProfileMetadata || kind == nostr.KindFollowList || kind == nostr.KindCategorizedPeopleList {
		tx.EndEpoch()
	}
}

// ListVersion identifies the event at an address without reading it. It is zero
// if there is none, or if a member has had a newer one there, which has since
// been deleted or has expired.
func (s *Store) ListVersion(ctx context.Context, address string) (version int64, err error) {
	// A sum, so that it changes with each of the events that may share an index key.
	err = s.db.QueryRow(ctx, `SELECT coalesce(sum(seq), 0) FROM events WHERE address_key = ?1 AND `+notOutdated,
		int64(addressKey(address))).Scan(&version)
	return version, err
}

const notOutdated = `NOT EXISTS (SELECT 1 FROM list_marks m
	WHERE m.address_key = ?1 AND m.place > events.place AND m.pubkey = unhex(substr(events.json, 84, 64)))`

// List returns the event that ListVersion identifies, expired or not, or nil.
func (s *Store) List(ctx context.Context, address string) (*nostr.Event, error) {
	found, err := s.find(ctx, `SELECT seq, json FROM events WHERE address_key = ?1 AND `+notOutdated, addressKey(address),
		func(r *row) bool { return events.Address(r.event) == address })
	if found == nil {
		return nil, err
	}
	return found.event, nil
}
