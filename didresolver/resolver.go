package didresolver

import (
	"context"
	"log/slog"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
)

const cachedDocuments = 1024

// Events is where a Resolver finds verified events.
type Events interface {
	// Latest returns a key's event of a replaceable kind, or nil.
	Latest(ctx context.Context, key Key, kind int) (*nostr.Event, error)
}

// Options configure a Resolver. Only Events is required.
type Options struct {
	Events Events
	// Refresh fetches a key's events from other relays into Events.
	Refresh func(context.Context, Key) error
	// Linked returns WebIDs that the key's holder chose by some signature other than
	// that of a kind 0 event, such as a signed sign-up.
	Linked func(context.Context, Key) ([]string, error)

	// Resolvers are the origins of other resolvers to ask about a key that has no
	// events here. Their answers carry no signature, so they must be trusted.
	Resolvers []string
	// Fetcher, if nil, goes only over https to public addresses.
	Fetcher *fetch.Client
	// CacheFor is how long their answers are kept.
	CacheFor time.Duration
}

// Resolver builds each document from the current events. It caches only the answers
// of other resolvers.
type Resolver struct {
	options Options
	remote  *fetch.Cache[*Document]
}

// New returns a Resolver.
func New(o Options) *Resolver {
	if o.Fetcher == nil {
		o.Fetcher = fetch.New(fetch.Options{})
	}
	return &Resolver{o, fetch.NewCache[*Document](cachedDocuments, o.CacheFor)}
}

// Resolve returns key's document. Every key has at least the minimal one, so only a
// storage failure is an error. If other hosts cannot be asked, the document is made
// from what is stored here.
func (r *Resolver) Resolve(ctx context.Context, key Key) (*Document, error) {
	return r.resolve(ctx, key, r.options.Resolvers)
}

func (r *Resolver) resolve(ctx context.Context, key Key, resolvers []string) (*Document, error) {
	r.refresh(ctx, key)
	var events []*nostr.Event
	for _, kind := range []int{nostr.KindProfileMetadata, nostr.KindFollowList, nostr.KindRelayListMetadata} {
		event, err := r.options.Events.Latest(ctx, key, kind)
		if err != nil {
			return nil, err
		}
		if event != nil {
			events = append(events, event)
		}
	}
	doc := NewDocument(key, events...)
	if len(events) == 0 {
		if remote := r.askResolvers(ctx, key, resolvers); remote != nil {
			doc = remote
		}
	}
	if r.options.Linked == nil {
		return doc, nil
	}
	linked, err := r.options.Linked(ctx, key)
	doc.addAliases(linked...)
	return doc, err
}

// refresh treats silent upstream relays as knowing nothing.
func (r *Resolver) refresh(ctx context.Context, key Key) {
	if r.options.Refresh == nil {
		return
	}
	if err := r.options.Refresh(ctx, key); err != nil {
		slog.DebugContext(ctx, "upstream relays gave no answer", "key", key, "error", err)
	}
}

// Claims is what a key's kind 0 event says of WebIDs.
type Claims struct {
	// Found reports whether there is such an event.
	Found bool
	// WebIDs are the first five http and https URLs that it names.
	WebIDs []string
}

// ClaimsOf reads a kind 0 event: alsoKnownAs as a list or a string, else webid, else sameAs.
func ClaimsOf(event *nostr.Event) Claims {
	return Claims{true, claimsAmong(readMetadata(event.Content).aliases())}
}

// StoredClaims reads the claims from Events, and asks no other host.
func (r *Resolver) StoredClaims(ctx context.Context, key Key) (Claims, error) {
	event, err := r.options.Events.Latest(ctx, key, nostr.KindProfileMetadata)
	if event == nil {
		return Claims{}, err
	}
	return ClaimsOf(event), nil
}

// Claims is StoredClaims, with upstream relays and other resolvers asked too.
func (r *Resolver) Claims(ctx context.Context, key Key) (Claims, error) {
	r.refresh(ctx, key)
	claims, err := r.StoredClaims(ctx, key)
	if claims.Found || err != nil {
		return claims, err
	}
	if remote := r.askResolvers(ctx, key, r.options.Resolvers); remote != nil {
		return Claims{remote.Profile != nil || len(remote.AlsoKnownAs) > 0, claimsAmong(remote.AlsoKnownAs)}, nil
	}
	return claims, nil
}
