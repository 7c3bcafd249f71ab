package webid

import (
	"context"
	"errors"
	"fmt"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
)

const (
	cachedProfiles = 2048
	accept         = "text/turtle, application/ld+json;q=0.9, application/cid;q=0.9, application/json;q=0.8, text/html;q=0.5"
)

// Local gives access to the profiles that this server hosts.
type Local interface {
	// Hosts reports whether this server serves url.
	Hosts(url string) bool
	// Profile returns the profile as it is now, or ErrNotFound.
	Profile(ctx context.Context, id ID) (*Profile, error)
}

// LoaderOptions configure a Loader. The zero value fetches every profile anew,
// over https from public addresses.
type LoaderOptions struct {
	Local   Local
	Fetcher *fetch.Client
	// CacheFor is how long a profile from another host is cached.
	CacheFor time.Duration
}

// Loader finds profiles. Local ones are never stale.
type Loader struct {
	local     Local
	fetcher   *fetch.Client
	profiles  *fetch.Cache[*Profile]
	documents *fetch.Cache[fetch.Document]
}

// NewLoader returns a Loader.
func NewLoader(o LoaderOptions) *Loader {
	if o.Fetcher == nil {
		o.Fetcher = fetch.New(fetch.Options{})
	}
	return &Loader{
		local: o.Local, fetcher: o.Fetcher,
		profiles: fetch.NewCache[*Profile](cachedProfiles, o.CacheFor),
		// This cache stores nothing. It only lets concurrent loads of WebIDs in the same
		// document share one fetch.
		documents: fetch.NewCache[fetch.Document](1, 0),
	}
}

// IsLocal reports whether Load answers without asking another host.
func (l *Loader) IsLocal(id ID) bool { return l.local != nil && l.local.Hosts(id.Document()) }

// Load returns the profile of id. A document that does not describe id is not an
// error here. It gives a profile that proves nothing, and Profile.Err says why.
func (l *Loader) Load(ctx context.Context, id ID) (*Profile, error) {
	if l.IsLocal(id) {
		return l.local.Profile(ctx, id)
	}
	return l.profiles.Get(ctx, string(id), func(ctx context.Context) (*Profile, error) {
		doc, err := l.documents.Get(ctx, id.Document(), func(ctx context.Context) (fetch.Document, error) {
			return l.fetcher.Get(ctx, id.Document(), accept)
		})
		if errors.Is(err, fetch.ErrNotFound) {
			return nil, fmt.Errorf("fetch %s: %w", id.Document(), ErrNotFound)
		}
		if err != nil {
			return nil, err
		}
		return parse(id, doc.URL, doc.ContentType, doc.Body)
	})
}
