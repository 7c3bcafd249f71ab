package account

import (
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

// Name is the shortest id of the key in a WebID's profile, such as nostr-key-1.
func (k KeyInfo) Name(owner webid.ID) string {
	name := strings.TrimPrefix(k.ID, owner.Document()+"#")
	if _, err := ParseKey(name); err == nil && name != k.ID {
		return "#" + name // Without the mark it would be read as a key.
	}
	return name
}

// viasOf returns the names under which a key can sign in to the account that has these passkeys.
func viasOf(key webid.Key, passkeys []Passkey) (vias []Via) {
	if x, ok := key.Nostr(); ok {
		vias = append(vias, ViaKey(x))
	}
	for _, passkey := range passkeys {
		if own, err := passkey.key(); err == nil && own.Same(key) {
			vias = append(vias, viaPasskey(passkey.ID))
		}
	}
	return vias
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
			info.Npub = didresolver.Key(x).Npub()
		}
		info.Vias = viasOf(entry.Key, passkeys)
		info.Passkey = slices.ContainsFunc(info.Vias, Via.isPasskey)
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
	return s.addKeys(ctx, name, keys, maxRevokedForOwner, func(edit profileEdit) error { return s.Pods.EditProfile(ctx, name, edit) })
}

// AddKeyAsOperator is AddKey for an owner who is locked out. The holder of such a key can
// sign in by naming the account.
func (s *Service) AddKeyAsOperator(ctx context.Context, name podfs.Name, keys ...webid.Key) error {
	force := func(edit profileEdit) error { return s.forceEdit(ctx, Session{Account: name}, edit) }
	if err := s.addKeys(ctx, name, keys, math.MaxInt, force); err != nil {
		return err
	}
	for _, key := range keys {
		if err := s.Store.AllowAdoption(ctx, name, key.Fingerprint()); err != nil {
			return err
		}
	}
	return nil
}

type profileEdit = func(*rdf.Graph) error

func (s *Service) addKeys(ctx context.Context, name podfs.Name, keys []webid.Key, maxRevoked int, apply func(profileEdit) error) error {
	if _, err := s.ByName(ctx, name); err != nil {
		return err
	}
	id := s.Pods.WebID(name)
	err := apply(func(g *rdf.Graph) error {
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
func (s *Service) RevokeKey(ctx context.Context, by Session, which string, force bool) error {
	name, id := by.Account, s.Pods.WebID(by.Account)
	if _, err := s.ByName(ctx, name); err != nil {
		return err
	}
	return s.forceEdit(ctx, by, func(g *rdf.Graph) error {
		target, err := s.findKey(ctx, name, strings.TrimSpace(which))
		if err != nil {
			return err
		}
		names, err := s.Store.KeyNames(ctx, name)
		if err != nil {
			return err
		}
		names.RevokeKey(g, id, target, s.Now())
		// A profile with too many entries is refused later, and then cut down.
		after := webid.FromGraph(id, g)
		if force || after.Err() != nil {
			return nil
		}
		// This runs inside the edit, so that two requests cannot each revoke one of the last two keys.
		if has, err := s.Keyring.hasWayIn(ctx, name, id, standingsOf(after, s.Now())); has || err != nil {
			return err
		}
		return fault.New(fault.Conflict, "last-sign-in-method", "No other way to sign in would be left. First link another key, add a passkey or set a password. "+
			"`nostrpod keys revoke --force` revokes it regardless, and then only the operator can let you back in.")
	})
}

// NamesEntry reports whether text is the id of an entry in a WebID's profile, or just its
// fragment. An entry in another document cannot pass for one with the same fragment.
func NamesEntry(text, id string, owner webid.ID) bool {
	return id == text || id == owner.Document()+"#"+strings.TrimPrefix(text, "#")
}

// findKey returns a key that the profile has or had, given as itself or by its
// id. Any other is more likely a mistake than a key to revoke.
func (s *Service) findKey(ctx context.Context, name podfs.Name, which string) (webid.Key, error) {
	profile, err := s.profile(ctx, name)
	if err != nil {
		return webid.Key{}, err
	}
	given, notAKey := ParseKey(which)
	for _, entry := range profile.Entries(s.Now()) {
		// A key is never taken for an id, which anyone who edits the profile can choose.
		named := notAKey == nil && entry.Key.Same(given) || notAKey != nil && NamesEntry(which, entry.ID, profile.ID())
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
