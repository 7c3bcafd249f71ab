// Package keyedmutex is a set of mutexes, one for each key that is in use.
package keyedmutex

import (
	"context"
	"sync"
)

// Mutex lets callers with the same key run one at a time. The zero Mutex is ready
// for use, and a key takes memory only while someone holds it or waits for it.
type Mutex[K comparable] struct {
	mu    sync.Mutex
	locks map[K]*lock
}

type lock struct {
	held  chan struct{}
	users int
}

// Do runs f while it holds the lock for key. It stops waiting when ctx ends.
func (m *Mutex[K]) Do(ctx context.Context, key K, f func() error) error {
	l := m.retain(key)
	defer m.release(key, l)
	select {
	case l.held <- struct{}{}:
		defer func() { <-l.held }()
		return f()
	case <-ctx.Done():
		return context.Cause(ctx)
	}
}

func (m *Mutex[K]) retain(key K) *lock {
	m.mu.Lock()
	defer m.mu.Unlock()
	if m.locks == nil {
		m.locks = map[K]*lock{}
	}
	l := m.locks[key]
	if l == nil {
		l = &lock{held: make(chan struct{}, 1)}
		m.locks[key] = l
	}
	l.users++
	return l
}

func (m *Mutex[K]) release(key K, l *lock) {
	m.mu.Lock()
	defer m.mu.Unlock()
	if l.users--; l.users == 0 {
		delete(m.locks, key)
	}
}
