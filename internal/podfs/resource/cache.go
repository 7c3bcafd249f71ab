package resource

import "github.com/nostrpod/nostrpod/internal/base/cache"

// Cache keeps each value under the Version that it was made from, so that a
// write never has to invalidate anything.
type Cache[K comparable, V any] struct {
	entries *cache.Cache[K, versioned[V]]
}

type versioned[V any] struct {
	value   V
	version Version
}

// NewCache returns a Cache of about that many bytes.
func NewCache[K comparable, V any](budget int64) Cache[K, V] {
	return Cache[K, V]{cache.New[K, versioned[V]](budget)}
}

// Get returns the value for key if it was made from that version.
func (c Cache[K, V]) Get(key K, version Version) (value V, ok bool) {
	if e, ok := c.entries.Get(key); ok && e.version == version {
		return e.value, true
	}
	return value, false
}

// Add keeps a value that, with its key, takes about size bytes.
func (c Cache[K, V]) Add(key K, version Version, value V, size int) {
	c.entries.Add(key, versioned[V]{value, version}, size)
}
