// Package groups lets an ACL use a Nostr list as a group: a key's follows (kind 3), or the
// public entries of one of its follow sets (kind 30000).
package groups

import (
	"context"
	"net/netip"
	"net/url"
	"slices"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/cache"
	"github.com/nostrpod/nostrpod/internal/base/epoch"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

// Events holds the lists.
type Events interface {
	ListEpoch(address string) epoch.Epoch
	// ListVersion changes whenever the answer of List does.
	ListVersion(ctx context.Context, address string) (int64, error)
	List(ctx context.Context, address string) (*nostr.Event, error)
	Query(ctx context.Context, q events.Query, yield func(events.Record) error) error
}

// Members knows the keys that their holders have linked to an account.
type Members interface {
	KeysOf(context.Context, podfs.Name) ([]didresolver.Key, error)
	Members(context.Context) ([]didresolver.Key, error)
}

// Options configure a Service.
type Options struct {
	URL    origin.Origin
	Events Events

	Auth     *bridge.Authenticator
	Accounts *account.Service
	Members  Members
	Pods     *podfs.Pods

	CacheBytes int64
	// Fetches is how many profiles may be fetched from other hosts for one group document.
	Fetches int
	// Served limits how many members each client address may read in group documents.
	Served *ratelimit.Limiter[netip.Addr]
	Now    func() time.Time
}

// Service decides membership for this server's pods, and lists the members for other servers.
type Service struct {
	o      Options
	prefix string
	// lists is keyed by the escaped path.
	lists *cache.Cache[string, cachedList]
}

// New returns a Service.
func New(o Options) *Service {
	return &Service{o, o.URL.String(), cache.New[string, cachedList](o.CacheBytes)}
}

// pathOf reports whether group is a URL under Path on this server. If so, it returns the
// escaped path with any query and fragment.
func (s *Service) pathOf(group string) (path string, ours bool) {
	if path, ok := strings.CutPrefix(group, s.prefix); ok && strings.HasPrefix(path, Path) {
		return path, true
	}
	// The origin may be spelled with capitals, or with its default port.
	base, rest, found := strings.Cut(group, Path)
	if !found {
		return "", false
	}
	u, err := url.Parse(base)
	return Path + rest, err == nil && u.Path == "" && origin.Of(u) == s.o.URL
}

// Includes implements podfs.Groups.
func (s *Service) Includes(ctx, wait context.Context, group string, ids []string) (own, member bool, err error) {
	path, own := s.pathOf(group)
	path, isGroup := strings.CutSuffix(path, Fragment)
	if !own || !isGroup {
		return own, false, nil
	}
	member, err = s.includes(ctx, wait, path, ids)
	return true, member, err
}

func (s *Service) includes(ctx, wait context.Context, path string, ids []string) (bool, error) {
	l, err := s.current(ctx, path)
	if err != nil || len(l.keys) == 0 {
		return false, err
	}
	if slices.ContainsFunc(ids, l.hasDID) {
		return true, nil
	}
	for _, text := range ids {
		if id, err := webid.ParseID(text); err == nil {
			if member, err := s.hasWebID(ctx, wait, l, id); member || err != nil {
				return member, err
			}
		}
	}
	return false, nil
}

// hasWebID reports whether id belongs to the holder of a key in l. The holder must have
// signed up for that WebID or named it in a kind 0, and its profile must list the key.
func (s *Service) hasWebID(ctx, wait context.Context, l *list, id webid.ID) (bool, error) {
	if name, ours := s.o.Pods.Owner(id); ours {
		if signedUp, err := s.signedUp(ctx, l, name); signedUp || err != nil {
			return signedUp, err
		}
	}
	holders, err := s.o.Auth.Holders(ctx, wait, id, l.has)
	return len(holders) > 0, err
}

func (s *Service) signedUp(ctx context.Context, l *list, name podfs.Name) (bool, error) {
	keys, err := s.o.Members.KeysOf(ctx, name)
	for _, key := range keys {
		if !l.has(key) {
			continue
		}
		if owner, err := s.o.Accounts.ByKey(ctx, key); err != nil || owner != nil && owner.Name == name {
			return err == nil, err
		}
	}
	return false, err
}
