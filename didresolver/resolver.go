package didresolver

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/base/fault"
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
	_ = r.refresh(ctx, key) // What is stored still makes a valid document.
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
		if remote, _ := r.askResolvers(ctx, key, resolvers); remote != nil {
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

// refresh asks the upstream relays for key's events. It returns only an error of this
// server's own limits or storage. Relays that do not answer count as knowing nothing.
func (r *Resolver) refresh(ctx context.Context, key Key) error {
	if r.options.Refresh == nil {
		return nil
	}
	err := r.options.Refresh(ctx, key)
	if err != nil {
		slog.DebugContext(ctx, "upstream relays gave no answer", "key", key, "error", err)
	}
	if errors.Is(err, fetch.ErrBusy) || errors.Is(err, fault.ErrUnavailable) {
		return err
	}
	return nil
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

// Claims is like StoredClaims, but also asks upstream relays and other resolvers.
// A host that fails counts as knowing nothing. But if no claims were found and this
// server's own limits or storage kept it from asking, Claims returns an error,
// because the key may have some.
func (r *Resolver) Claims(ctx context.Context, key Key) (Claims, error) {
	refreshErr := r.refresh(ctx, key)
	claims, err := r.StoredClaims(ctx, key)
	if claims.Found || err != nil {
		return claims, err
	}
	remote, limitErr := r.askResolvers(ctx, key, r.options.Resolvers)
	if remote != nil && (remote.Profile != nil || len(remote.AlsoKnownAs) > 0) {
		return Claims{true, claimsAmong(remote.AlsoKnownAs)}, nil
	}
	if err = cmp.Or(refreshErr, limitErr); errors.Is(err, fetch.ErrBusy) {
		return Claims{}, busyError{err}
	}
	return Claims{}, err
}

// busyError wraps a fetch.ErrBusy, so that a handler that returns it answers 503.
type busyError struct{ error }

func (e busyError) Unwrap() []error {
	return []error{e.error, fault.New(fault.Unavailable, "fetch-busy", "The key cannot be looked up now: %v.", e.error)}
}
