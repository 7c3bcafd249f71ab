package groups

import (
	"cmp"
	"context"
	"errors"
	"iter"
	"maps"
	"net/netip"
	"slices"
	"sync"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"golang.org/x/sync/errgroup"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	// fetchTimeout is shorter than the time that the reader, often another server, is likely to wait.
	fetchTimeout    = 3 * time.Second
	parallelFetches = 8
)

// DocumentURL returns the URL of the group document at an escaped path under Path.
// It keeps the path's spelling, or the group would not match the reader's ACL.
func (s *Service) DocumentURL(path string) (string, error) {
	document := s.prefix + path
	if _, err := addressAt(path); err != nil || !iri.Valid(document) {
		return "", fault.New(fault.Invalid, "bad-group", "That names no group: %v.", cmp.Or(err, errNoList))
	}
	return document, nil
}

// Members returns the members of the group at an escaped path: first the proven
// WebIDs, then the DIDs. They count against the rate limit of the reader's address.
func (s *Service) Members(ctx context.Context, path string, reader netip.Addr) (iter.Seq[string], error) {
	l, err := s.current(ctx, path)
	if err != nil {
		return nil, err
	}
	if l == noList {
		return nil, fault.New(fault.NotFound, "no-such-list", "This relay holds no such list, so the group is empty. Publish the list to %s.", s.o.URL.WebSocket())
	}
	if !s.o.Served.AllowCost(reader, len(l.keys)) {
		return nil, fault.New(fault.RateLimited, "too-many-group-reads", "Your address has read too many groups. Slow down.").
			WithSetting("--group-members-per-minute").WithRetryAfter(5 * time.Second)
	}
	webIDs, err := s.webIDs(ctx, l)
	if err != nil {
		return nil, err
	}
	return func(yield func(string) bool) {
		for _, id := range webIDs {
			if !yield(string(id)) {
				return
			}
		}
		for _, key := range l.keys {
			if !yield(key.DID()) {
				return
			}
		}
	}, nil
}

// webIDs returns the WebIDs of the members in l that can be verified within fetchTimeout.
func (s *Service) webIDs(ctx context.Context, l *list) (proven []webid.ID, err error) {
	candidates, err := s.candidates(ctx, l)
	if err != nil {
		return nil, err
	}
	wait, cancel := context.WithTimeout(ctx, fetchTimeout)
	defer cancel()
	var mu sync.Mutex
	var checks errgroup.Group
	checks.SetLimit(parallelFetches)
	fetches := 0
	for _, id := range candidates {
		if !s.o.Pods.Hosts(id.Document()) {
			if fetches++; fetches > s.o.Fetches {
				continue
			}
		}
		checks.Go(func() error {
			member, err := s.hasWebID(ctx, wait, l, id)
			if errors.Is(err, fetch.ErrBusy) {
				return nil // The WebID is left out, as it would be if its host were slow.
			}
			mu.Lock()
			defer mu.Unlock()
			if member {
				proven = append(proven, id)
			}
			return err
		})
	}
	err = checks.Wait()
	slices.Sort(proven)
	return proven, err
}

// candidates returns the WebIDs that the keys in l have signed up for or claim.
func (s *Service) candidates(ctx context.Context, l *list) ([]webid.ID, error) {
	if len(l.keys) == 0 {
		return nil, nil
	}
	found := map[webid.ID]bool{}
	add := func(texts []string) {
		for _, text := range texts {
			if id, err := webid.ParseID(text); err == nil && iri.Valid(string(id)) {
				found[id] = true
			}
		}
	}
	members, err := s.o.Members.Members(ctx)
	if err != nil {
		return nil, err
	}
	for _, key := range slices.DeleteFunc(members, func(key didresolver.Key) bool { return !l.has(key) }) {
		linked, err := s.o.Accounts.Linked(ctx, key)
		if err != nil {
			return nil, err
		}
		add(linked)
	}
	err = s.eachEvent(ctx, l.keys, []int{nostr.KindProfileMetadata}, events.NoLimit, func(event *nostr.Event) { add(didresolver.ClaimsOf(event).WebIDs) })
	return slices.Sorted(maps.Keys(found)), err
}

// eachEvent calls f with the newest events of some authors. The kinds must be sorted.
func (s *Service) eachEvent(ctx context.Context, authors []didresolver.Key, kinds []int, limit int, f func(*nostr.Event)) error {
	q := events.Query{Filter: events.Everything()}
	q.Authors, q.Kinds, q.Limit = make([]string, len(authors)), kinds, limit
	for i, key := range authors {
		q.Authors[i] = key.Hex()
	}
	slices.Sort(q.Authors)
	return s.o.Events.Query(ctx, q, func(r events.Record) error {
		event, err := r.Event()
		if err == nil {
			f(event)
		}
		return err
	})
}
