// Package cache is a least-recently-used cache that is bounded in bytes.
package cache

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// entryOverhead is roughly what the list and the map spend on an entry.
const entryOverhead = 256

// Cache is safe for concurrent use. Its values are shared, and must never change.
type Cache[K comparable, V any] struct {
	mu      sync.Mutex
	entries *simplelru.LRU[K, entry[V]]
	budget  int64
	used    int64
}

type entry[V any] struct {
	value V
	size  int64
}

// New returns a Cache of about that many bytes.
func New[K comparable, V any](budget int64) *Cache[K, V] {
	c := &Cache[K, V]{budget: budget}
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ K, e entry[V]) { c.used -= e.size }) // Fails only for a size below one.
	return c
}

// Get returns the value for key, and counts it as recently used.
func (c *Cache[K, V]) Get(key K) (value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	e, ok := c.entries.Get(key)
	return e.value, ok
}

// Add keeps a value that, with its key, takes about size bytes. A value of over
// half the budget is not kept, because it would evict too many others.
func (c *Cache[K, V]) Add(key K, value V, size int) {
	e := entry[V]{value, int64(size) + entryOverhead}
	c.mu.Lock()
	defer c.mu.Unlock()
	if e.size > c.budget/2 {
		c.entries.Remove(key)
		return
	}
	if old, ok := c.entries.Peek(key); ok {
		c.used -= old.size
	}
	c.entries.Add(key, e)
	for c.used += e.size; c.used > c.budget; {
		c.entries.RemoveOldest()
	}
}
