// Package eventdb keeps Nostr events. Replacement, deletion, vanishing
// and bans are decided inside the write's transaction, so their outcome does not
// depend on the order in which events arrive.
package eventdb

import (
	"context"
	"database/sql"
	"errors"
	"strconv"
	"sync/atomic"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/store"
)

// Store is the events of one database. It does not verify them.
type Store struct {
	// Now is the clock by which events expire.
	Now func() time.Time
	// isOwnURL reports whether a request to vanish that names url means this relay.
	// By default only requests to all relays are obeyed.
	isOwnURL func(url string) bool

	db    *store.DB
	words wordIndex
	// scans is a semaphore for slow queries. It has fewer slots than the database has
	// connections, so that fast queries and the rest of the server always find one free.
	scans chan struct{}
	// indexing is a lock for IndexWords. It is a channel so that waiting can be cancelled.
	indexing chan struct{}
	// recentScanPause is how many more feed queries skip scanRecent.
	recentScanPause atomic.Int64
}

// New returns the events of db. It obeys only those requests to vanish that are
// addressed to all relays, so use ForRelay to store events that come from outside.
func New(db *store.DB) *Store { return ForRelay(db, func(string) bool { return false }) }

// ForRelay is New for a store that also obeys a request to vanish that names a URL
// for which isOwnURL returns true.
func ForRelay(db *store.DB, isOwnURL func(url string) bool) *Store {
	var index wordIndex = fts{}
	if db.Shared() {
		index = gin{}
	}
	return &Store{
		Now: time.Now, isOwnURL: isOwnURL, db: db, words: index,
		scans: make(chan struct{}, db.Readers()/2), indexing: make(chan struct{}, 1),
	}
}

// Latest returns a key's event of a replaceable kind, or nil if there is none.
func (s *Store) Latest(ctx context.Context, key didresolver.Key, kind int) (*nostr.Event, error) {
	address := events.Address(&nostr.Event{PubKey: key.Hex(), Kind: kind})
	if readset.Of(ctx) != nil {
		// This notes the version for the proof, so that its transaction need not parse the event.
		if _, err := s.db.All(ctx, store.OneColumn[int64], `SELECT seq FROM events WHERE address_key = ? ORDER BY seq`, int64(addressKey(address))); err != nil {
			return nil, err
		}
	}
	current, err := s.atAddress(ctx, address)
	if err != nil || current == nil || s.expired(current.event) {
		return nil, err
	}
	return current.event, nil
}

// Recent returns the keys of the newest profiles, newest first.
func (s *Store) Recent(ctx context.Context, limit int) ([]didresolver.Key, error) {
	q := events.Query{Filter: events.Everything()}
	q.Kinds, q.Limit = []int{nostr.KindProfileMetadata}, limit
	var keys []didresolver.Key
	err := s.Query(ctx, q, func(r events.Record) error {
		key, err := didresolver.ParseKey(r.PubKey)
		keys = append(keys, key)
		return err
	})
	return keys, err
}

func (s *Store) expired(e *nostr.Event) bool {
	at, expires := events.Expiry(e)
	return expires && at <= s.Now().Unix()
}

// row is a stored event.
type row struct {
	events.Record
	seq   int64
	event *nostr.Event
}

// pageBytes is about the most JSON that is held in memory at once.
const pageBytes = 1 << 20

// limitBytes wraps a query so that it stops soon after its json column has added up to
// pageBytes. SQLite does not need this, because it produces each row only when it is
// read.
func (s *Store) limitBytes(columns, query string) string {
	if !s.db.Shared() {
		return query
	}
	return `SELECT ` + columns + ` FROM (SELECT *, sum(octet_length(json)) OVER (ROWS BETWEEN UNBOUNDED PRECEDING AND 2 PRECEDING) AS earlier
		FROM (` + query + `) found) sized WHERE coalesce(earlier, 0) < ` + strconv.Itoa(pageBytes)
}

// batchLimit bounds the rows that loadBatch reads at a time.
const batchLimit = ` LIMIT 256`

// loadBatch is load for a query that may match any number of rows.
func (s *Store) loadBatch(ctx context.Context, query string, args ...any) ([]row, error) {
	return s.load(ctx, s.limitBytes(`seq, json`, query+batchLimit), args...)
}

// load runs a query that selects seq and json, and returns about pageBytes of its
// rows.
func (s *Store) load(ctx context.Context, query string, args ...any) ([]row, error) {
	rows, err := s.db.Query(ctx, query, args...)
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	var page []row
	for size := 0; size < pageBytes && rows.Next(); {
		var r row
		var json string
		if err := rows.Scan(&r.seq, &json); err != nil {
			return nil, err
		}
		if r.Record, err = events.Decode(json); err != nil {
			return nil, err
		}
		if r.event, err = r.Event(); err != nil {
			return nil, err
		}
		page, size = append(page, r), size+len(json)
	}
	return page, rows.Err()
}

// find returns the first row under an index key for which wanted is true, or nil. Keys
// are hashes, so other events may share one.
func (s *Store) find(ctx context.Context, query string, key events.Key, wanted func(*row) bool, more ...any) (*row, error) {
	page, err := s.load(ctx, query, append([]any{int64(key)}, more...)...)
	for i := range page {
		if wanted(&page[i]) {
			return &page[i], nil
		}
	}
	return nil, err
}

func (s *Store) withID(ctx context.Context, id string) (*row, error) {
	return s.find(ctx, `SELECT seq, json FROM events WHERE id_key = ?`, events.HexKey(id),
		func(r *row) bool { return r.ID == id })
}

func (s *Store) atAddress(ctx context.Context, address string) (*row, error) {
	return s.find(ctx, `SELECT seq, json FROM events WHERE address_key = ?`, addressKey(address),
		func(r *row) bool { return events.Address(r.event) == address })
}

func addressKey(address string) events.Key { return events.TagKey('a', address) }

func (s *Store) exists(ctx context.Context, query string, args ...any) (bool, error) {
	var one int
	err := s.db.QueryRow(ctx, query, args...).Scan(&one)
	if errors.Is(err, sql.ErrNoRows) {
		return false, nil
	}
	return err == nil, err
}
