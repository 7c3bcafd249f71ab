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
	// margin covers the moment between a credential's time check and Spend.
	margin = 5 * time.Second
)

var errLedgerFull = fault.New(fault.Unavailable, "token-ledger-full",
	"This server is remembering too many single-use tokens. Try again in a minute.").WithRetryAfter(time.Minute)

type digest [16]byte

// second holds the credentials that expire in one second.
type second struct {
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

// memoryLedger is for a single node. It answers from memory, and saves with the
// next commit, which is no later than the write that a credential allows: a
// restart can forget only credentials that changed nothing.
type memoryLedger struct {
	now func() time.Time

	mu      sync.Mutex
	seconds map[int64]*second
	size    int
	// Each of these is the last second up to which expired entries are gone.
	forgotten, purged int64
}

// OpenLedger is called once in a process.
func OpenLedger(ctx context.Context, db *store.DB, now func() time.Time) (Ledger, error) {
	if db.Shared() {
		return &sharedLedger{db: db, now: now}, nil
	}
	l := &memoryLedger{now: now, seconds: map[int64]*second{}}
	rows, err := db.Query(ctx, `SELECT expires_at, hash FROM spent_tokens WHERE expires_at > ?`, l.horizon())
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
		l.second(expires).spent[digest(hash)] = struct{}{}
		l.size++
	}
	db.BeforeEveryCommit(l.save)
	return l, rows.Err()
}

func (l *memoryLedger) horizon() int64 { return l.now().Add(-margin).Unix() }

func (l *memoryLedger) second(expires int64) *second {
	s := l.seconds[expires]
	if s == nil {
		s = &second{spent: map[digest]struct{}{}}
		l.seconds[expires] = s
	}
	return s
}

func (l *memoryLedger) Spend(_ context.Context, id []byte, expires time.Time) (bool, error) {
	hash := digestOf(id)
	l.mu.Lock()
	defer l.mu.Unlock()
	l.forget()
	s := l.second(expires.Unix())
	if _, spent := s.spent[hash]; spent {
		return false, nil
	}
	if l.size >= maxSpent {
		return false, errLedgerFull
	}
	s.spent[hash] = struct{}{}
	s.unsaved = append(s.unsaved, hash)
	l.size++
	return true, nil
}

func (l *memoryLedger) forget() {
	horizon := l.horizon()
	if horizon == l.forgotten {
		return
	}
	l.forgotten = horizon
	for expires, s := range l.seconds {
		if expires <= horizon {
			l.size -= len(s.spent)
			delete(l.seconds, expires)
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
	if horizon := l.horizon(); horizon != l.purged {
		tx.AfterCommit(func() { l.purged = horizon })
		_, err := tx.Exec(`DELETE FROM spent_tokens WHERE expires_at <= ?`, horizon)
		return err
	}
	return nil
}

func (l *memoryLedger) unsaved() map[int64][]digest {
	l.mu.Lock()
	defer l.mu.Unlock()
	unsaved := map[int64][]digest{}
	for expires, s := range l.seconds {
		if len(s.unsaved) > 0 {
			unsaved[expires] = s.unsaved
		}
	}
	return unsaved
}

func (l *memoryLedger) saved(expires int64, count int) {
	l.mu.Lock()
	defer l.mu.Unlock()
	if s := l.seconds[expires]; s != nil {
		s.unsaved = s.unsaved[min(count, len(s.unsaved)):]
	}
}
