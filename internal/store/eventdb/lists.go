package eventdb

import (
	"context"
	"encoding/hex"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/base/epoch"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/store"
)

// profiles is the topic whose epoch all profiles share. Lists are hashed over the
// other topics.
const profiles store.Topic = 0

func listTopic(address string) store.Topic { return max(store.Topic(addressKey(address)), profiles+1) }

// invalidateCaches ends the epoch of a profile or a list of people that is being added
// or removed.
func invalidateCaches(tx *store.Tx, e *nostr.Event) {
	switch e.Kind {
	case nostr.KindProfileMetadata:
		tx.EndEpoch(profiles)
		tx.Announce(store.ChannelProfiles, nil)
	case nostr.KindFollowList, nostr.KindCategorizedPeopleList:
		tx.EndEpoch(listTopic(events.Address(e)))
	}
}

// ProfilesEpoch returns an epoch that ends when any profile (kind 0) is added or
// removed.
func (s *Store) ProfilesEpoch() epoch.Epoch { return s.db.Epoch(profiles) }

// ListEpoch returns an epoch that ends when the list of people at an address is added,
// replaced or removed.
func (s *Store) ListEpoch(address string) epoch.Epoch { return s.db.Epoch(listTopic(address)) }

// ListVersion returns a number that identifies the event at an address, without
// reading the event. It is zero if there is none. It is also zero if a member had a
// newer version there that was deleted or expired, so that replaying an old list
// cannot bring it back.
func (s *Store) ListVersion(ctx context.Context, address string) (version int64, err error) {
	// Several events may share an index key. The sum changes when any of them does.
	err = s.db.QueryRow(ctx, `SELECT coalesce(sum(seq), 0) FROM events WHERE address_key = ?1 AND `+notOutdated,
		int64(addressKey(address)), authorOf(address)).Scan(&version)
	return version, err
}

const notOutdated = `NOT EXISTS (SELECT 1 FROM list_marks m
	WHERE m.address_key = ?1 AND m.place > events.place AND m.pubkey = ?2)`

func authorOf(address string) []byte {
	_, rest, _ := strings.Cut(address, ":")
	key, _ := hex.DecodeString(rest[:min(len(rest), 64)]) // A malformed address matches nothing anyway.
	return key
}

// recordRemovedList remembers the newest version of a member's list that has been
// removed, so that older versions do not count again.
func recordRemovedList(tx *store.Tx, r *row) error {
	if r.Kind != nostr.KindFollowList && r.Kind != nostr.KindCategorizedPeopleList {
		return nil
	}
	address := events.Address(r.event)
	_, err := tx.Exec(`INSERT INTO list_marks SELECT ?, pubkey, ? FROM account_keys WHERE pubkey = ?
		ON CONFLICT (address_key, pubkey) DO UPDATE SET place = excluded.place WHERE excluded.place > list_marks.place`,
		int64(addressKey(address)), place(r.Record), authorOf(address))
	return err
}

// List returns the event that ListVersion identifies, expired or not, or nil.
func (s *Store) List(ctx context.Context, address string) (*nostr.Event, error) {
	found, err := s.find(ctx, `SELECT seq, json FROM events WHERE address_key = ?1 AND `+notOutdated, addressKey(address),
		func(r *row) bool { return events.Address(r.event) == address }, authorOf(address))
	if found == nil {
		return nil, err
	}
	return found.event, nil
}
