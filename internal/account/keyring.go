package account

import (
	"context"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/webid"
)

// KeyState says why a key is remembered.
type KeyState string

// The states. Only the newest unlinked and removed keys are remembered.
const (
	// KeyListed is a key that the profile lets act, by an entry or by sameAs.
	KeyListed KeyState = "listed"
	// KeyUnlinked is a key whose sameAs the server has removed, because a write took it out
	// of authentication.
	KeyUnlinked KeyState = "unlinked"
	// KeyRemoved is any other key that has stopped acting without being revoked.
	KeyRemoved KeyState = "removed"
	// KeyRevoked is final.
	KeyRevoked KeyState = "revoked"
)

// KeyRecord is what is known of one of an account's keys, whatever its profile says.
type KeyRecord struct {
	Key   webid.Fingerprint
	State KeyState
	// Since is the write that began the state, or zero for the account's first profile.
	Since resource.Version
	// Adoptable is set if the operator or an import has listed the key, so that its holder
	// may sign in by naming the account.
	Adoptable bool
}

type keyStore interface {
	// BindKey links a key to the account, and unlinks it from any other.
	BindKey(ctx context.Context, name podfs.Name, key didresolver.Key) error
	// SetBindingEnd says from when a bound key makes nobody a member. The zero time means never.
	SetBindingEnd(ctx context.Context, name podfs.Name, key didresolver.Key, end time.Time) error
	UnbindKey(ctx context.Context, name podfs.Name, key didresolver.Key) error
	// ByKey and BoundKeys include the bindings that have ended.
	ByKey(ctx context.Context, key didresolver.Key) (*Account, error)
	BoundKeys(ctx context.Context, name podfs.Name) ([]didresolver.Key, error)

	KeyRecords(ctx context.Context, name podfs.Name) ([]KeyRecord, error)
	KeyRecord(ctx context.Context, name podfs.Name, key webid.Fingerprint) (*KeyRecord, error)
	SaveKeyRecord(ctx context.Context, name podfs.Name, r KeyRecord) error
	// AllowAdoption makes a key adoptable, if it is listed.
	AllowAdoption(ctx context.Context, name podfs.Name, key webid.Fingerprint) error

	KeyNames(ctx context.Context, name podfs.Name) (webid.Names, error)
	RaiseKeyNames(ctx context.Context, name podfs.Name, names webid.Names) error

	// Unindexed lists the accounts from an earlier release that have no records yet.
	Unindexed(ctx context.Context) ([]podfs.Name, error)
	MarkIndexed(ctx context.Context, name podfs.Name) (wasListed bool, err error)
}

// Keyring remembers each account's keys. The profile publishes them, but apps rewrite that
// document, sometimes from an old copy. Keyring implements podfs.Owners, and so sees every
// change, whichever route it takes.
type Keyring struct {
	Store  Store
	Events didresolver.Events
	Now    func() time.Time
}

// standing is what one version of a profile says of one key, over all of its entries.
type standing struct {
	key webid.Key
	// id is that of its first entry, or its DID if it has only sameAs.
	id string
	// declared is set if an entry lets the key authenticate. That lasts until the given
	// time, unless it is zero.
	declared bool
	until    time.Time
	sameAs   bool
	// withdrawn is set if an entry is revoked or has expired, which no sameAs can override.
	withdrawn, revoked bool
	// entries are those under authentication, and whether each is marked as revoked.
	entries map[string]bool
}

func (s standing) isMentioned() bool { return s.id != "" }

func (s standing) hasEntry() bool { return s.isMentioned() && !strings.HasPrefix(s.id, "did:") }

// acts reports whether the key can act as the WebID, at once or by a two-way link.
func (s standing) acts() bool { return s.declared || s.sameAs && !s.withdrawn }

// standings has the zero standing for a key that the profile does not mention.
type standings map[webid.Fingerprint]standing

func standingsOf(profile *webid.Profile, now time.Time) standings {
	all := standings{}
	for _, entry := range profile.Entries(now) {
		fingerprint := entry.Key.Fingerprint()
		if fingerprint == "" {
			continue
		}
		s, seen := all[fingerprint]
		if !seen {
			s = standing{key: entry.Key, id: entry.ID, entries: map[string]bool{}}
			if x, ok := entry.Key.Nostr(); ok {
				s.sameAs, s.withdrawn = profile.SameAs(x), profile.Withdrawn(x, now) != nil
			}
		}
		s.revoked = s.revoked || entry.RevokedForGood
		if entry.Authenticates {
			s.entries[entry.ID] = entry.RevokedForGood
		}
		if entry.Authenticates && entry.Err == nil {
			if !s.declared || entry.Until.IsZero() || !s.until.IsZero() && entry.Until.After(s.until) {
				s.until = entry.Until
			}
			s.declared = true
		}
		all[fingerprint] = s
	}
	return all
}

func fingerprintOf(key didresolver.Key) webid.Fingerprint {
	return webid.Fingerprint(jose.NostrFingerprint(key))
}

// Source says who has listed the keys in an account's first profile.
type Source bool

// The holder of an Imported key can sign in by naming the account.
const (
	SelfListed Source = false
	Imported   Source = true
)

// Enroll records the keys of an account's first profile, inside the transaction that makes
// the account.
func (k *Keyring) Enroll(ctx context.Context, name podfs.Name, profile *webid.Profile, source Source) error {
	for fingerprint, s := range standingsOf(profile, k.Now()) {
		known, err := k.Store.KeyRecord(ctx, name, fingerprint)
		switch {
		case err != nil || known != nil:
		case s.revoked:
			err = k.Store.SaveKeyRecord(ctx, name, KeyRecord{Key: fingerprint, State: KeyRevoked})
		case s.acts():
			err = k.Store.SaveKeyRecord(ctx, name, KeyRecord{Key: fingerprint, State: KeyListed, Adoptable: source == Imported && s.declared})
		}
		if err != nil {
			return err
		}
	}
	return k.Store.RaiseKeyNames(ctx, name, webid.Names{}.Raised(profile))
}

// updateBinding makes a key's binding, if it has one, follow its standing. The binding of a key
// that is merely out of the profile is kept, since it records the choice of the key's holder.
func (k *Keyring) updateBinding(ctx context.Context, name podfs.Name, key didresolver.Key, s standing) error {
	switch {
	case s.revoked:
		return k.Store.UnbindKey(ctx, name, key)
	case s.declared:
		return k.Store.SetBindingEnd(ctx, name, key, s.until)
	}
	return k.Store.SetBindingEnd(ctx, name, key, time.Unix(0, 0))
}

// hasWayIn reports whether somebody could sign in to an account if its profile said that
// of its keys.
func (k *Keyring) hasWayIn(ctx context.Context, name podfs.Name, id webid.ID, keys standings) (bool, error) {
	account, err := k.Store.ByName(ctx, name)
	if err != nil || account != nil && account.PasswordHash != "" {
		return err == nil, err
	}
	passkeys, err := k.Store.Passkeys(ctx, name)
	if err != nil {
		return false, err
	}
	for _, passkey := range passkeys {
		if key, err := passkey.key(); err == nil && keys[key.Fingerprint()].declared {
			return true, nil
		}
	}
	for _, s := range keys {
		if signsIn, err := k.wouldSignIn(ctx, name, id, s); signsIn || err != nil {
			return signsIn, err
		}
	}
	return false, nil
}

// wouldSignIn reports whether the holder of a Nostr key has chosen the account, or may do
// so by naming it.
func (k *Keyring) wouldSignIn(ctx context.Context, name podfs.Name, id webid.ID, s standing) (bool, error) {
	key, isNostr := s.key.Nostr()
	if !isNostr || !s.acts() {
		return false, nil
	}
	if s.declared {
		bound, err := k.Store.ByKey(ctx, key)
		if err != nil || bound != nil && bound.Name == name {
			return err == nil, err
		}
		record, err := k.Store.KeyRecord(ctx, name, s.key.Fingerprint())
		if err != nil || bound == nil && record != nil && record.Adoptable {
			return err == nil, err
		}
	}
	return k.claims(ctx, key, id)
}

// claims reports whether the key's stored kind 0 names the WebID.
func (k *Keyring) claims(ctx context.Context, key didresolver.Key, id webid.ID) (bool, error) {
	event, err := k.Events.Latest(ctx, key, nostr.KindProfileMetadata)
	if event == nil {
		return false, err
	}
	return id.IsAmong(didresolver.ClaimsOf(event).WebIDs), nil
}
