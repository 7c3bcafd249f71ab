package account

import (
	"cmp"
	"context"
	"errors"
	"math"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// KeyInfo describes a key in an account's profile.
type KeyInfo struct {
	// ID is the entry's URL, or the DID of a Nostr key that only sameAs names.
	ID string `json:"id"`
	// Npub is set for a Nostr key.
	Npub    string `json:"npub,omitempty"`
	Passkey bool   `json:"passkey,omitempty"`
	// SignsIn reports whether the key opens the account's pages and Solid apps.
	SignsIn bool      `json:"signsIn"`
	Revoked time.Time `json:"revoked,omitzero"`
	// Problem says why the key cannot be used, if it cannot.
	Problem string `json:"problem,omitempty"`
	// Vias are the names under which the key may have signed in.
	Vias []Via `json:"-"`
}

// Name is the shortest id of the key, such as nostr-key-1.
func (k KeyInfo) Name() string {
	_, fragment, _ := strings.Cut(k.ID, "#")
	return cmp.Or(fragment, k.ID)
}

// ParseKey reads a Nostr key, a did:key identifier or a public JWK.
func ParseKey(text string) (webid.Key, error) {
	if text = strings.TrimSpace(text); strings.HasPrefix(text, "{") || strings.HasPrefix(text, "did:key:") {
		return webid.ParseKey(text)
	}
	key, err := didresolver.ParseKey(text)
	if err != nil {
		return webid.Key{}, err
	}
	return webid.NostrKey(key)
}

// Keys lists the keys in an account's profile.
func (s *Service) Keys(ctx context.Context, name podfs.Name) ([]KeyInfo, error) {
	profile, err := s.profile(ctx, name)
	if err != nil {
		return nil, err
	}
	passkeys, err := s.Store.Passkeys(ctx, name)
	if err != nil {
		return nil, err
	}
	keys := []KeyInfo{}
	for _, entry := range profile.Entries(s.Now()) {
		info := KeyInfo{ID: entry.ID}
		if entry.RevokedForGood {
			info.Revoked = entry.Revoked
		}
		if entry.Err != nil {
			info.Problem = entry.Err.Error()
		}
		if x, ok := entry.Key.Nostr(); ok {
			info.Npub, info.Vias = didresolver.Key(x).Npub(), []Via{ViaKey(x)}
		}
		for _, passkey := range passkeys {
			if key, err := passkey.key(); err == nil && key.Same(entry.Key) {
				info.Passkey, info.Vias = true, append(info.Vias, viaPasskey(passkey.ID))
			}
		}
		for _, via := range info.Vias {
			signsIn, err := s.SignsIn(ctx, name, via)
			if err != nil {
				return nil, err
			}
			info.SignsIn = info.SignsIn || signsIn
		}
		keys = append(keys, info)
	}
	return keys, nil
}

// AddKey lists keys in the profile, without any proof from their holders. It also names
// this server as the profile's issuer. It removes nothing, and adding the same key again
// changes nothing.
func (s *Service) AddKey(ctx context.Context, name podfs.Name, keys ...webid.Key) error {
	return s.addKeys(ctx, name, keys, maxRevokedForOwner, s.Pods.EditProfile)
}

// AddKeyAsOperator is AddKey for an owner who is locked out. The holder of such a key can
// sign in by naming the account.
func (s *Service) AddKeyAsOperator(ctx context.Context, name podfs.Name, keys ...webid.Key) error {
	if err := s.addKeys(ctx, name, keys, math.MaxInt, s.forceEdit); err != nil {
		return err
	}
	for _, key := range keys {
		if err := s.Store.AllowAdoption(ctx, name, key.Fingerprint()); err != nil {
			return err
		}
	}
	return nil
}

func (s *Service) addKeys(ctx context.Context, name podfs.Name, keys []webid.Key, maxRevoked int, editProfile profileEditor) error {
	if _, err := s.ByName(ctx, name); err != nil {
		return err
	}
	id := s.Pods.WebID(name)
	err := editProfile(ctx, name, func(g *rdf.Graph) error {
		records, err := s.Keyring.recordsOf(ctx, name)
		if err != nil {
			return err
		}
		names, err := s.Store.KeyNames(ctx, name)
		if err != nil {
			return err
		}
		before := g.Len()
		webid.NameIssuer(g, id, s.Issuer)
		for _, key := range keys {
			switch state := records[key.Fingerprint()].State; {
			case state == KeyRevoked:
				err = webid.ErrRevoked
			case state != KeyListed && records.revoked() >= maxRevoked:
				return errTooManyRevoked(maxRevoked)
			default:
				err = names.AddKey(g, id, key, s.Now())
			}
			if err != nil {
				return fault.New(fault.Conflict, "key-not-added", "The key cannot be added: %v.", err)
			}
		}
		if g.Len() == before {
			return errUnchanged
		}
		return nil
	})
	if errors.Is(err, errUnchanged) {
		return nil
	}
	return err
}

var errUnchanged = errors.New("there is nothing to write")

// LinkKey adds a Nostr key whose holder has signed a request for this account. The key
// then signs in to the account, and its DID document names the WebID.
func (s *Service) LinkKey(ctx context.Context, name podfs.Name, key didresolver.Key) error {
	bind, err := s.prepareBinding(ctx, name, key)
	if err != nil {
		return err
	}
	added, err := webid.NostrKey(key)
	if err != nil {
		return err
	}
	if err := s.AddKey(ctx, name, added); err != nil {
		return err
	}
	// A key that is revoked between these two writes must not be bound.
	var listed standing
	ctx = readset.Require(ctx, func(ctx context.Context) (err error) {
		listed, err = s.declaredKey(ctx, name, key)
		return err
	})
	return s.Store.Atomically(ctx, func(ctx context.Context) error {
		if err := bind(ctx, name); err != nil {
			return err
		}
		return s.Keyring.updateBinding(ctx, name, key, listed)
	})
}

// RevokeKey revokes a key, given as its id or as the key itself. The same write ends every
// sign-in that was made with it. Without force it refuses to lock the owner out.
func (s *Service) RevokeKey(ctx context.Context, name podfs.Name, which string, force bool) error {
	if _, err := s.ByName(ctx, name); err != nil {
		return err
	}
	// The check runs inside the edit, so that two requests cannot each revoke one of the last two keys.
	return s.forceEdit(ctx, name, func(g *rdf.Graph) error {
		target, err := s.keyToRevoke(ctx, name, strings.TrimSpace(which), force)
		if err != nil {
			return err
		}
		names, err := s.Store.KeyNames(ctx, name)
		if err == nil {
			names.RevokeKey(g, s.Pods.WebID(name), target, s.Now())
		}
		return err
	})
}

func (s *Service) keyToRevoke(ctx context.Context, name podfs.Name, which string, force bool) (webid.Key, error) {
	profile, err := s.profile(ctx, name)
	if err != nil {
		return webid.Key{}, err
	}
	key, err := s.findKey(ctx, name, profile, which)
	keys := standingsOf(profile, s.Now())
	if err != nil || force || !keys[key.Fingerprint()].acts() {
		return key, err
	}
	delete(keys, key.Fingerprint())
	if has, err := s.Keyring.hasWayIn(ctx, name, profile.ID(), keys); has || err != nil {
		return key, err
	}
	return key, fault.New(fault.Conflict, "last-sign-in-method",
		"No other way to sign in would be left. First link another key, add a passkey or set a password. "+
			"`nostrpod keys revoke --force` revokes it regardless, and then only the operator can let you back in.")
}

// NamesEntry reports whether text is the id of a key's entry, or just its fragment.
func NamesEntry(text, id string) bool {
	return id == text || strings.HasSuffix(id, "#"+strings.TrimPrefix(text, "#"))
}

// findKey returns a key that the profile has or had, given as itself or by its
// id. Any other is more likely a mistake than a key to revoke.
func (s *Service) findKey(ctx context.Context, name podfs.Name, profile *webid.Profile, which string) (webid.Key, error) {
	given, notAKey := ParseKey(which)
	for _, entry := range profile.Entries(s.Now()) {
		named := NamesEntry(which, entry.ID) || notAKey == nil && entry.Key.Same(given)
		if named && entry.Key.Fingerprint() != "" { // An entry without a readable key has nothing to revoke.
			return entry.Key, nil
		}
	}
	if notAKey == nil {
		if record, err := s.Store.KeyRecord(ctx, name, given.Fingerprint()); record != nil || err != nil {
			return given, err
		}
	}
	former, err := s.FormerKeys(ctx, name)
	if err != nil {
		return webid.Key{}, err
	}
	if at := slices.IndexFunc(former, func(k FormerKey) bool { return k.ID == which }); at >= 0 {
		return former[at].key, nil
	}
	return webid.Key{}, fault.New(fault.NotFound, "no-such-key", "The profile has no such key. Give a key's id, such as nostr-key-1, or the key itself.")
}

// Version implements bridge.History.
func (s *Service) Version(ctx context.Context) (int64, error) {
	version, err := s.Pods.ProfilesVersion(ctx)
	return int64(version), err
}

// ListedAfter implements bridge.History. It knows only the keys of accounts' own WebIDs.
func (s *Service) ListedAfter(ctx context.Context, id webid.ID, key webid.Fingerprint, version int64) (bool, error) {
	name, isOwner := s.Pods.Owner(id)
	if !isOwner {
		return false, nil
	}
	if now, err := s.Version(ctx); now == version || err != nil {
		return false, err
	}
	record, err := s.Store.KeyRecord(ctx, name, key)
	return record != nil && int64(record.Since) > version, err
}
