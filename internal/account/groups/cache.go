package groups

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/base/epoch"
	"github.com/nostrpod/nostrpod/internal/base/readset"
)

// cachedList is the list at a path, with what is needed to tell whether it has changed since.
type cachedList struct {
	address string
	list    *list
	version int64
	epoch   epoch.Epoch
}

func (k cachedList) size() int { return 4*len(k.address) + 32*cap(k.list.keys) }

// current returns the list at an escaped path as it is now, or noList. While the list's
// epoch is unchanged this needs no query. Otherwise it takes one index lookup, and reads
// the event only if its version has changed.
func (s *Service) current(ctx context.Context, path string) (_ *list, err error) {
	k, cached := s.lists.Get(path)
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
		// If a newer event arrives between the two queries, it is cached under the older version.
		// The only effect is that it is read once more.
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
		s.lists.Add(path, k, k.size())
	}
	if reads := readset.Of(ctx); reads != nil {
		reads.Add(func(ctx context.Context) (bool, error) {
			version, err := s.o.Events.ListVersion(ctx, k.address)
			return version == k.version, err
		})
	}
	if k.list.expires <= s.o.Now().Unix() {
		return noList, nil
	}
	return k.list, nil
}
