package account

import (
	"context"
	"errors"
	"fmt"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// parallelUpgrades lets the writes for several accounts share a sync.
const parallelUpgrades = 16

// Upgrade reads the profiles and ACLs of the accounts that storage format 1 has left, and
// records their keys and groups. An account that fails is tried again by the next call.
func (s *Service) Upgrade(ctx context.Context) error {
	names, err := s.Store.Unindexed(ctx)
	var mu sync.Mutex
	var work errgroup.Group
	work.SetLimit(parallelUpgrades)
	for _, name := range names {
		work.Go(func() error {
			if failure := s.upgrade(ctx, name); failure != nil {
				mu.Lock()
				defer mu.Unlock()
				err = errors.Join(err, fmt.Errorf("%s: %w", name, failure))
			}
			return nil
		})
	}
	_ = work.Wait() // The failures are in err.
	return err
}

func (s *Service) upgrade(ctx context.Context, name podfs.Name) error {
	if err := s.Pods.IndexGroups(ctx, name); err != nil {
		return err
	}
	// A profile that cannot be rewritten must still have its keys recorded.
	unlinkErr := s.unlinkRemovedKeys(ctx, name)
	var profile *webid.Profile
	var hasWayIn bool
	ctx = readset.Require(ctx, func(ctx context.Context) (err error) {
		if profile, err = s.profile(ctx, name); err == nil {
			hasWayIn, err = s.Keyring.hasWayIn(ctx, name, profile.ID(), standingsOf(profile, s.Now()))
		}
		return err
	})
	return errors.Join(unlinkErr, s.Store.Atomically(ctx, func(ctx context.Context) error {
		if first, err := s.Store.MarkIndexed(ctx, name); !first {
			return err
		}
		bound, err := s.Store.BoundKeys(ctx, name)
		keys := standingsOf(profile, s.Now())
		for _, key := range bound {
			err = errors.Join(err, s.Keyring.updateBinding(ctx, name, key, keys[fingerprintOf(key)]))
		}
		// Format 1 does not say who listed a key. If nothing else signs in, it was an import
		// or the operator.
		return errors.Join(err, s.Keyring.Enroll(ctx, name, profile, Source(!hasWayIn)))
	}))
}

// unlinkRemovedKeys removes the sameAs of each key that was linked to the account and then
// taken out of authentication. It leaves a two-way link that is in use, and any link of an
// owner who has no other way in.
func (s *Service) unlinkRemovedKeys(ctx context.Context, name podfs.Name) error {
	bound, err := s.Store.BoundKeys(ctx, name)
	if err != nil {
		return err
	}
	profile, err := s.profile(ctx, name)
	if err != nil {
		return err
	}
	keys := standingsOf(profile, s.Now())
	var removed []webid.Key
	for _, key := range bound {
		if st := keys[fingerprintOf(key)]; st.acts() && !st.declared {
			if inUse, err := s.Keyring.claims(ctx, key, profile.ID()); err != nil {
				return err
			} else if !inUse {
				removed = append(removed, st.key)
			}
		}
	}
	if removed == nil {
		return nil
	}
	if hasWayIn, err := s.Keyring.hasWayIn(ctx, name, profile.ID(), keys); !hasWayIn {
		return err
	}
	return s.Pods.EditProfile(ctx, name, func(g *rdf.Graph) error {
		for _, key := range removed {
			webid.UnlinkKey(g, profile.ID(), key)
		}
		return nil
	})
}
