package accountdb

import (
	"context"
	"crypto/sha256"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/store"
)

const (
	// maxSpent bounds the ledger to some 60 MB.
	maxSpent = 1 << 21
	// margin is how long an entry is kept after it expires. It covers the time between the
	// check of a credential's date and the call to Spend.
	margin = 5 * time.Second
)

var errLedgerFull = fault.New(fault.Unavailable, "token-ledger-full",
	"This server is remembering too many single-use tokens. Try again in a minute.").WithRetryAfter(time.Minute)

type digest [16]byte

// bucket holds the credentials that expire in the same second.
type bucket struct {
	spent   map[digest]struct{}
	unsaved []digest
}

// Ledger remembers single-use credentials.
type Ledger interface {
	// Spend reports whether id is new, and remembers it until expires.
	Spend(ctx context.Context, id []byte, expires time.Time) (bool, error)
}

func digestOf(id []byte) digest {
	sum := sha256.Sum256(id)
	return digest(sum[:])
}

// memoryLedger is for a single node. It answers from memory, and saves new entries with
// the next commit. That is no later than the write that a credential allows, so a restart
// can forget only credentials that changed nothing.
type memoryLedger struct {
	now func() time.Time

	mu      sync.Mutex
	buckets map[int64]*bucket
	size    int
	// Entries that expired up to these Unix times have been removed: from memory for
	// forgotten, and from the table for purged.
	forgotten, purged int64
}

// OpenLedger returns the ledger in db. A process must call it only once.
func OpenLedger(ctx context.Context, db *store.DB, now func() time.Time) (Ledger, error) {
	if db.Shared() {
		return &sharedLedger{db: db, now: now}, nil
	}
	l := &memoryLedger{now: now, buckets: map[int64]*bucket{}}
	rows, err := db.Query(ctx, `SELECT expires_at, hash FROM spent_tokens WHERE expires_at > ?`, l.cutoff())
	if err != nil {
		return nil, err
	}
	defer rows.Close()
	for rows.Next() {
		var expires int64
		var hash []byte
		if err := rows.Scan(&expires, &hash); err != nil {
			return nil, err
		}
		l.bucketFor(expires).spent[digest(hash)] = struct{}{}
		l.size++
	}
	db.BeforeEveryCommit(l.save)
	return l, rows.Err()
}

// cutoff is the Unix time up to which expired entries may be removed.
func (l *memoryLedger) cutoff() int64 { return l.now().Add(-margin).Unix() }

func (l *memoryLedger) bucketFor(expires int64) *bucket {
	b := l.buckets[expires]
	if b == nil {
		b = &bucket{spent: map[digest]struct{}{}}
		l.buckets[expires] = b
	}
	return b
}

func (l *memoryLedger) Spend(_ context.Context, id []byte, expires time.Time) (bool, error) {
	hash := digestOf(id)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forget()
	b := l.bucketFor(expires.Unix())
	if _, spent := b.spent[hash]; spent {
		return false, nil
	}
	if l.size >= maxSpent {
		return false, errLedgerFull
	}
	b.spent[hash] = struct{}{}
	b.unsaved = append(b.unsaved, hash)
	l.size++
	return true, nil
}

func (l *memoryLedger) forget() {
	cutoff := l.cutoff()
	if cutoff == l.forgotten {
		return
	}
	l.forgotten = cutoff
	for expires, b := range l.buckets {
		if expires <= cutoff {
			l.size -= len(b.spent)
			delete(l.buckets, expires)
		}
	}
}

func (l *memoryLedger) save(_ context.Context, tx *store.Tx) error {
	for expires, hashes := range l.unsaved() {
		for _, hash := range hashes {
			if _, err := tx.Exec(`INSERT OR IGNORE INTO spent_tokens VALUES (?, ?)`, expires, hash[:]); err != nil {
				return err
			}
		}
		tx.AfterCommit(func() { l.saved(expires, len(hashes)) })
	}
	// Only the writer touches purged.
	if cutoff := l.cutoff(); cutoff != l.purged {
		tx.AfterCommit(func() { l.purged = cutoff })
		_, err := tx.Exec(`DELETE FROM spent_tokens WHERE expires_at <= ?`, cutoff)
		return err
	}
	return nil
}

func (l *memoryLedger) unsaved() map[int64][]digest {
	l.mu.Lock()
	defer l.mu.Unlock()
	unsaved := map[int64][]digest{}
	for expires, b := range l.buckets {
		if len(b.unsaved) > 0 {
			unsaved[expires] = b.unsaved
		}
	}
	return unsaved
}

func (l *memoryLedger) saved(expires int64, count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if b := l.buckets[expires]; b != nil {
		b.unsaved = b.unsaved[min(count, len(b.unsaved)):]
	}
}
