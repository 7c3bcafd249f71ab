package groups

import (
	"context"
	"math"
	"sync"

	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/nostrpod/nostrpod/internal/base/epoch"
)

// known is the list at a path, as last seen.
type known struct {
	address string
	list    *list
	version int64
	epoch   epoch.Epoch
}

func (k known) size() int64 { return 256 + 4*int64(len(k.address)) + 32*int64(cap(k.list.keys)) }

// cache drops what was used longest ago, within a budget of bytes.
type cache struct {
	mu     sync.Mutex
	byPath *simplelru.LRU[string, known]
	room   int64
}

func newCache(bytes int64) *cache {
	c := &cache{room: bytes}
	c.byPath, _ = simplelru.NewLRU(math.MaxInt, func(_ string, k known) { c.room += k.size() }) // Fails only for a size below one.
	return c
}

func (c *cache) get(path string) (known, bool) {
	c.mu.Lock()
	defer c.mu.Unlock()
	return c.byPath.Get(path)
}

func (c *cache) add(path string, k known) {
	c.mu.Lock()
	defer c.mu.Unlock()
	c.byPath.Remove(path)
	c.byPath.Add(path, k)
	for c.room -= k.size(); c.room < 0; {
		c.byPath.RemoveOldest()
	}
}

// current returns the list at an escaped path as it is now, or noList. That costs
// no query while its epoch lasts, and one look at an index otherwise.
func (s *Service) current(ctx context.Context, path string) (_ *list, err error) {
	k, cached := s.cache.get(path)
	if !cached {
		if k.address, err = addressAt(path); err != nil {
			return noList, nil
		}
	}
	if epoch := s.o.Events.ListEpoch(k.address); !k.epoch.IsCurrent(epoch) {
		version, err := s.o.Events.ListVersion(ctx, k.address)
		if err != nil {
			return nil, err
		}
		// An event that overtakes its version here is only read once more.
		if version == 0 {
			k.list = noList
		} else if version != k.version {
			event, err := s.o.Events.List(ctx, k.address)
			if err != nil {
				return nil, err
			}
			k.list = listOf(event)
		}
		k.version, k.epoch = version, epoch
		s.cache.add(path, k)
	}
	if k.list.expires <= s.o.Now().Unix() {
		return noList, nil
	}
	return k.list, nil
}
