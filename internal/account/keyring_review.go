package account

import (
	"context"
	"errors"
	"maps"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// Revocations are kept for good, so an account that has this many takes no new key: at the
// first number by an edit of its profile, and at the second from its owner either. An app
// can thus not keep the owner from replacing a key, nor a thief the operator.
const maxRevokedForEdits, maxRevokedForOwner = 1000, 2000

var errLastWayIn = fault.New(fault.Conflict, "last-sign-in-method", "This would leave the account with no way to sign in, so nothing has changed. "+
	"First link another key, add a passkey or set a password. To shut the key out regardless, revoke it with `nostrpod keys revoke --force`.")

func errRelisted(key string) error {
	return fault.New(fault.Conflict, "key-revoked", "This would list the key %s again, which is revoked for good, so nothing has changed. "+
		"Your copy of the profile may be old: read it again, and make your change to that.", key)
}

func errTooManyRevoked(limit int) error {
	return fault.New(fault.Conflict, "too-many-revoked-keys", "This account has revoked %d keys, so it takes no new key this way. Add it on the account page, or ask the operator.", limit)
}

// keyChange is what a write does to one key.
type keyChange struct {
	fingerprint webid.Fingerprint
	was, is     standing
	record      KeyRecord
	// unlinked is set if the server removes the key's sameAs from the write.
	unlinked bool
}

func (c *keyChange) key() webid.Key {
	if c.is.isMentioned() {
		return c.is.key
	}
	return c.was.key
}

// ReviewProfile implements podfs.Owners.
func (k *Keyring) ReviewProfile(ctx context.Context, change podfs.ProfileChange) (review podfs.ProfileReview, err error) {
	records, err := k.recordsOf(ctx, change.Pod)
	if err != nil {
		return review, err
	}
	names, err := k.Store.KeyNames(ctx, change.Pod)
	if err != nil {
		return review, err
	}
	before, after := standingsOf(change.Before, k.Now()), standingsOf(change.After, k.Now())
	mentioned := maps.Clone(before)
	maps.Copy(mentioned, after)
	var changes []keyChange
	for _, fingerprint := range slices.Sorted(maps.Keys(mentioned)) {
		c := keyChange{fingerprint: fingerprint, was: before[fingerprint], is: after[fingerprint], record: records[fingerprint]}
		if c.unlinked = c.leavesOnlyLink(change.Blind); c.unlinked {
			c.is.sameAs = false
			after[fingerprint], review.Unlink = c.is, append(review.Unlink, c.is.key)
		}
		if c.relistsRevoked() {
			return review, errRelisted(c.is.name())
		}
		if isNew := !c.was.isMentioned() && c.record.State != KeyRevoked; isNew && !change.ByServer && records.revoked() >= maxRevokedForEdits {
			return review, errTooManyRevoked(maxRevokedForEdits)
		}
		changes = append(changes, c)
	}
	if review.Remove, err = revokedListings(change, records, before, after); err != nil {
		return review, err
	}
	// RevokeKey makes this check itself, since its caller may override it.
	if !change.ByServer {
		if err := k.checkWayIn(ctx, change, before, after); err != nil {
			return review, err
		}
	}
	review.Record = func(ctx context.Context, version resource.Version) error {
		for i := range changes {
			if err := k.record(ctx, change.Pod, &changes[i], version); err != nil {
				return err
			}
		}
		return k.Store.RaiseKeyNames(ctx, change.Pod, names.Raised(change.Before, change.After))
	}
	return review, nil
}

// revokedListings returns the statements by which a revoked key could still act as another WebID
// in the profile's document. It refuses a write that adds any.
func revokedListings(change podfs.ProfileChange, records keyRecords, before, after standings) (statements []rdf.Triple, err error) {
	for key, listings := range change.OthersAfter {
		if records[key].State != KeyRevoked && !before[key].revoked && !after[key].revoked {
			continue
		}
		if change.OthersBefore[key] == nil {
			return nil, errRelisted("of " + listings[0].S.Value)
		}
		statements = append(statements, listings...)
	}
	return statements, nil
}

type keyRecords map[webid.Fingerprint]KeyRecord

func (k *Keyring) recordsOf(ctx context.Context, name podfs.Name) (keyRecords, error) {
	list, err := k.Store.KeyRecords(ctx, name)
	records := keyRecords{}
	for _, r := range list {
		records[r.Key] = r
	}
	return records, err
}

func (r keyRecords) revoked() (count int) {
	for _, record := range r {
		if record.State == KeyRevoked {
			count++
		}
	}
	return count
}

// leavesOnlyLink reports whether the write shuts the key out but keeps its sameAs, with which
// its holder could come back by publishing a kind 0. A blind write that brings such a link
// back is taken to be the same write again, from a client that has not seen the link go.
func (c *keyChange) leavesOnlyLink(blind bool) bool {
	if !c.is.sameAs || c.is.declared {
		return false
	}
	if c.was.sameAs {
		return c.was.declared || c.was.withdrawn && !c.is.withdrawn
	}
	return c.was.declared || blind && c.record.State == KeyUnlinked
}

// relistsRevoked reports whether the write would make any reader trust a revoked key more
// than before. Other servers see only the document, and some ignore the date of a revocation.
func (c *keyChange) relistsRevoked() bool {
	if !c.was.revoked && c.record.State != KeyRevoked {
		return false
	}
	for id, marked := range c.is.entries {
		if wasMarked, wasThere := c.was.entries[id]; !wasThere || wasMarked && !marked {
			return true
		}
	}
	mentioned := c.is.sameAs || c.is.hasEntry()
	return c.is.sameAs && !c.was.sameAs || mentioned && !c.is.revoked
}

// name is one by which the profile's author will know the key.
func (s standing) name() string {
	if x, ok := s.key.Nostr(); ok {
		return didresolver.Key(x).Npub()
	}
	return s.id
}

// checkWayIn refuses a write that locks the owner out. An app does that when it rewrites a
// profile from the little that it understands.
func (k *Keyring) checkWayIn(ctx context.Context, change podfs.ProfileChange, before, after standings) error {
	// A client whose clock is fast writes "now" as a date that is still to come.
	soon := k.Now().Add(jose.Skew)
	before, after = before.outlasting(soon), after.outlasting(soon)
	if has, err := k.hasWayIn(ctx, change.Pod, change.After.ID(), after); has || err != nil {
		return err
	}
	had, err := k.hasWayIn(ctx, change.Pod, change.After.ID(), before)
	// An account that nobody can sign in to may still have keys that open its pod.
	if had || before.anyActs() && !after.anyActs() {
		return errLastWayIn
	}
	return err
}

// outlasting leaves out the keys whose entries end before a time.
func (all standings) outlasting(at time.Time) standings {
	left := maps.Clone(all)
	maps.DeleteFunc(left, func(_ webid.Fingerprint, s standing) bool { return !s.until.IsZero() && s.until.Before(at) })
	return left
}

func (all standings) anyActs() bool {
	for _, s := range all {
		if s.acts() {
			return true
		}
	}
	return false
}

// record stores what a write does to a key, inside its transaction.
func (k *Keyring) record(ctx context.Context, name podfs.Name, c *keyChange, version resource.Version) error {
	revoked := c.is.revoked || c.was.revoked
	if revoked && c.record.State == KeyRevoked {
		return nil
	}
	// A key that comes in may have left by a date, which no write recorded. What it began
	// before must not come back with it.
	var err error
	if revoked || c.was.acts() != c.is.acts() {
		err = k.endSignIns(ctx, name, c.key(), revoked, c.is.acts())
	}
	if x, ok := c.key().Nostr(); ok && (revoked || c.was.declared != c.is.declared || !c.was.until.Equal(c.is.until)) {
		err = errors.Join(err, k.updateBinding(ctx, name, x, standing{revoked: revoked, declared: c.is.declared, until: c.is.until}))
	}
	next := KeyRecord{Key: c.fingerprint, Since: version}
	switch {
	case revoked:
		next.State = KeyRevoked
	case c.unlinked:
		next.State = KeyUnlinked
	case c.is.acts() && !c.was.acts():
		next.State = KeyListed
	case !c.is.acts() && c.record.State == KeyListed:
		next.State = KeyRemoved
	default:
		return err
	}
	return errors.Join(err, k.Store.SaveKeyRecord(ctx, name, next))
}

// endSignIns ends the sessions, grants and consents that were begun with a key, as a Nostr
// key or as a passkey. It also forgets a passkey that is revoked.
func (k *Keyring) endSignIns(ctx context.Context, name podfs.Name, key webid.Key, revoked, comesIn bool) error {
	passkeys, err := k.Store.Passkeys(ctx, name)
	ended := viasOf(key, passkeys)
	for _, passkey := range passkeys {
		if revoked && slices.Contains(ended, viaPasskey(passkey.ID)) {
			err = errors.Join(err, k.Store.DeletePasskey(ctx, passkey.ID))
		}
	}
	if ended != nil && !comesIn {
		ended = append(ended, viaUnknown)
	}
	for _, via := range ended {
		err = errors.Join(err, k.Store.EndSignIns(ctx, name, via))
	}
	return err
}
