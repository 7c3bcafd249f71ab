// Package cache keeps values, each under the version it was made from, within
// a budget of bytes.
package cache

import (
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// entryOverhead is roughly what the list and the map spend on an entry.
const entryOverhead = 256

// Cache drops what was used longest ago. Its values must never change.
type Cache[K comparable, V any] struct {
	mu      sync.Mutex
	entries *simplelru.LRU[K, entry[V]]
	budget  int64
	used    int64
}

type entry[V any] struct {
	value   V
	version resource.Version
	size    int64
}

// New returns a Cache of about that many bytes.
func New[K comparable, V any](budget int64) *Cache[K, V] {
	c := &Cache[K, V]{budget: budget}
	c.entries, _ = simplelru.NewLRU(math.MaxInt, func(_ K, e entry[V]) { c.used -= e.size }) // Fails only for a size below one.
	return c
}

// Get returns the value for key if it was made from that version.
func (c *Cache[K, V]) Get(key K, version resource.Version) (value V, ok bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	if e, ok := c.entries.Get(key); ok && e.version == version {
		return e.value, true
	}
	return value, false
}

// Add keeps a value that, with its key, takes about size bytes.
func (c *Cache[K, V]) Add(key K, version resource.Version, value V, size int) {
	e := entry[V]{value, version, int64(size) + entryOverhead}
	if e.size > c.budget/2 {
		return
	}
	c.mu.Lock()
	defer c.mu.Unlock()
	if old, ok := c.entries.Peek(key); ok {
		c.used -= old.size
	}
	c.entries.Add(key, e)
	for c.used += e.size; c.used > c.budget; {
		c.entries.RemoveOldest()
	}
}
