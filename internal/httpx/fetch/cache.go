package fetch

import (
	"context"
	"errors"
	"fmt"
	"sync"
	"time"

	"github.com/hashicorp/golang-lru/v2/simplelru"
)

// These say how long a result is cached. A failure expires sooner, so that someone who has
// just fixed their document is not kept waiting.
const (
	DefaultTTL = 5 * time.Minute
	failureTTL = 30 * time.Second
)

// Cache holds values that were derived from remote documents, and failures to load them.
type Cache[V any] struct {
	// Now is the clock. Set it before first use.
	Now func() time.Time

	ttl     time.Duration
	mu      sync.Mutex
	entries *simplelru.LRU[string, *entry[V]]
	loading map[string]*entry[V]
}

type entry[V any] struct {
	value   V
	err     error
	expires time.Time
	ready   chan struct{}
}

// NewCache returns a Cache that holds at most size results, each for at most ttl.
func NewCache[V any](size int, ttl time.Duration) *Cache[V] {
	entries, _ := simplelru.NewLRU[string, *entry[V]](max(size, 1), nil) // Fails only for a size below one.
	return &Cache[V]{Now: time.Now, ttl: ttl, entries: entries, loading: map[string]*entry[V]{}}
}

// Get returns the result for key, calling load if none is cached. Concurrent callers of one
// key share one load. It is not canceled when they give up, so it needs its own timeout.
func (c *Cache[V]) Get(ctx context.Context, key string, load func(context.Context) (V, error)) (V, error) {
	c.mu.Lock()
	e, cached := c.entries.Get(key)
	if cached && c.Now().Before(e.expires) {
		c.mu.Unlock()
		return e.value, e.err
	}
	if e = c.loading[key]; e == nil {
		e = &entry[V]{ready: make(chan struct{})}
		c.loading[key] = e
		go c.fill(detach(ctx), key, e, load)
	}
	c.mu.Unlock()
	if err := await(ctx, e.ready); err != nil {
		var none V
		return none, err
	}
	return e.value, e.err
}

func (c *Cache[V]) fill(ctx context.Context, key string, e *entry[V], load func(context.Context) (V, error)) {
	started := c.Now()
	defer func() {
		// This goroutine belongs to no request, so nothing else would recover a panic.
		if cause := recover(); cause != nil {
			e.err = fmt.Errorf("reading %s failed: %v", key, cause)
		}
		if e.expires = started.Add(c.ttl); e.err != nil {
			e.expires = started.Add(min(c.ttl, failureTTL))
		}
		c.mu.Lock()
		delete(c.loading, key)
		if !errors.Is(e.err, ErrBusy) {
			c.entries.Add(key, e)
		}
		c.mu.Unlock()
		close(e.ready)
	}()
	e.value, e.err = load(ctx)
}
