package account

import (
	"context"
	"errors"
	"fmt"
	"slices"
	"sync"

	"golang.org/x/sync/errgroup"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// parallelUpgrades lets the writes for several accounts share a sync.
const parallelUpgrades = 16

// Upgrade reads the profiles and ACLs of the accounts that storage format 1 has left, and
// records their keys and groups. An account that fails is tried again by the next call,
// unless that cannot help.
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

// upgrade may run twice for an account, also on two nodes at once. It leaves alone each key
// that has a record.
func (s *Service) upgrade(ctx context.Context, name podfs.Name) error {
	groupsErr := s.Pods.IndexGroups(ctx, name)
	// A profile that can never be rewritten must still have its keys recorded.
	unlinkErr := s.unlinkRemovedKeys(ctx, name)
	if unlinkErr != nil && !fault.IsFinal(unlinkErr) {
		return errors.Join(groupsErr, unlinkErr)
	}
	var old oldKeys
	ctx = readset.Require(ctx, func(ctx context.Context) (err error) {
		old, err = s.readOldKeys(ctx, name)
		return err
	})
	return errors.Join(groupsErr, unlinkErr, s.Store.Atomically(ctx, func(ctx context.Context) error {
		if groupsErr == nil {
			if first, err := s.Store.MarkIndexed(ctx, name); !first {
				return err
			}
		}
		return s.recordOldKeys(ctx, name, old)
	}))
}

// oldKeys is what storage format 1 tells of an account's keys.
type oldKeys struct {
	profile  *webid.Profile
	version  resource.Version
	keys     standings
	hasWayIn bool
	// idleLinks are the linked keys that were taken out of authentication and still have
	// their sameAs, but no kind 0 that names the WebID.
	idleLinks []didresolver.Key
}

func (s *Service) readOldKeys(ctx context.Context, name podfs.Name) (old oldKeys, err error) {
	if old.profile, err = s.profile(ctx, name); err != nil {
		return old, err
	}
	if old.version, err = s.Pods.ProfilesVersion(ctx); err != nil {
		return old, err
	}
	old.keys = standingsOf(old.profile, s.Now())
	bound, err := s.Store.BoundKeys(ctx, name)
	if err != nil {
		return old, err
	}
	for _, key := range bound {
		if st := old.keys[fingerprintOf(key)]; st.declared || !st.acts() {
			continue
		}
		record, recordErr := s.Store.KeyRecord(ctx, name, fingerprintOf(key))
		inUse, claimErr := s.Keyring.claims(ctx, key, old.profile.ID())
		if err := errors.Join(recordErr, claimErr); err != nil {
			return old, err
		}
		if record == nil && !inUse {
			old.idleLinks = append(old.idleLinks, key)
		}
	}
	old.hasWayIn, err = s.Keyring.hasWayIn(ctx, name, old.profile.ID(), old.keys)
	return old, err
}

// unlinkRemovedKeys removes the sameAs of each idle link, unless the owner has no other way in.
func (s *Service) unlinkRemovedKeys(ctx context.Context, name podfs.Name) error {
	read := func() (oldKeys, error) {
		old, err := s.readOldKeys(ctx, name)
		if err == nil && (old.idleLinks == nil || !old.hasWayIn) {
			err = errUnchanged
		}
		return old, err
	}
	_, err := read()
	if err == nil {
		err = s.Pods.EditProfile(ctx, name, func(g *rdf.Graph) error {
			// Another node may have changed the profile since the first reading.
			old, err := read()
			for _, key := range old.idleLinks {
				webid.UnlinkKey(g, old.profile.ID(), old.keys[fingerprintOf(key)].key)
			}
			return err
		})
	}
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}

// recordOldKeys runs inside a transaction.
func (s *Service) recordOldKeys(ctx context.Context, name podfs.Name, old oldKeys) error {
	bound, err := s.Store.BoundKeys(ctx, name)
	if err != nil {
		return err
	}
	for _, key := range bound {
		if err := s.recordBoundKey(ctx, name, key, old); err != nil {
			return err
		}
	}
	// Format 1 does not say who listed a key. If nothing else signs in, it was an import
	// or the operator.
	return s.Keyring.Enroll(ctx, name, old.profile, Source(!old.hasWayIn))
}

// recordBoundKey makes up for what format 1 did not do when a linked key was taken out.
func (s *Service) recordBoundKey(ctx context.Context, name podfs.Name, key didresolver.Key, old oldKeys) error {
	fingerprint := fingerprintOf(key)
	st := old.keys[fingerprint]
	if err := s.Keyring.updateBinding(ctx, name, key, st); err != nil || st.declared || st.revoked {
		return err
	}
	if known, err := s.Store.KeyRecord(ctx, name, fingerprint); err != nil || known != nil {
		return err
	}
	switch {
	case slices.Contains(old.idleLinks, key):
		// A kind 0 lets this key in again, but must not bring back what it began.
		return errors.Join(s.Store.EndSignIns(ctx, name, ViaKey(key)),
			s.Store.SaveKeyRecord(ctx, name, KeyRecord{Key: fingerprint, State: KeyListed, Since: old.version}))
	case !st.sameAs:
		// An app's old copy of the profile must not bring the sameAs back.
		return s.Store.SaveKeyRecord(ctx, name, KeyRecord{Key: fingerprint, State: KeyUnlinked, Since: old.version})
	}
	return nil
}
