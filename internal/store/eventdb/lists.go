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

// All profiles share one topic, and lists are spread over the others.
const profiles store.Topic = 0

func listTopic(address string) store.Topic { return max(store.Topic(addressKey(address)), profiles+1) }

// announce is for an event that comes or goes.
func announce(tx *store.Tx, e *nostr.Event) {
	switch e.Kind {
	case nostr.KindProfileMetadata:
		tx.EndEpoch(profiles)
		tx.Announce(store.ChannelProfiles, nil)
	case nostr.KindFollowList, nostr.KindCategorizedPeopleList:
		tx.EndEpoch(listTopic(events.Address(e)))
	}
}

// ProfilesEpoch ends when any kind 0 comes or goes.
func (s *Store) ProfilesEpoch() epoch.Epoch { return s.db.Epoch(profiles) }

// ListEpoch ends when the list of people at an address comes or goes.
func (s *Store) ListEpoch(address string) epoch.Epoch { return s.db.Epoch(listTopic(address)) }

// ListVersion identifies the event at an address without reading it. It is zero
// if there is none, or if a member has had a newer one there, which has since
// been deleted or has expired.
func (s *Store) ListVersion(ctx context.Context, address string) (version int64, err error) {
	// A sum, so that it changes with each of the events that may share an index key.
	err = s.db.QueryRow(ctx, `SELECT coalesce(sum(seq), 0) FROM events WHERE address_key = ?1 AND `+notOutdated,
		int64(addressKey(address)), authorOf(address)).Scan(&version)
	return version, err
}

const notOutdated = `NOT EXISTS (SELECT 1 FROM list_marks m
	WHERE m.address_key = ?1 AND m.place > events.place AND m.pubkey = ?2)`

func authorOf(address string) []byte {
	_, rest, _ := strings.Cut(address, ":")
	key, _ := hex.DecodeString(rest[:min(len(rest), 64)]) // Nothing is stored at a malformed one.
	return key
}

// markList remembers the newest version of a member's list that has left the store.
func markList(tx *store.Tx, r *row) error {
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
