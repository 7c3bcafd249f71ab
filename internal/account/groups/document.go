package groups

import (
	"cmp"
	"context"
	"errors"
	"maps"
	"net/http"
	"slices"
	"sync"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"golang.org/x/sync/errgroup"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/header"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/iri"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	// fetchPatience is less than the reader, often another server, is likely to have.
	fetchPatience   = 3 * time.Second
	parallelFetches = 8
)

// Document answers a GET under Path with a vcard group.
func (s *Service) Document(w http.ResponseWriter, r *http.Request) error {
	// The group is named as its reader spells it, or their ACL would not match.
	path := r.URL.EscapedPath()
	document := s.prefix + path
	if _, err := addressAt(path); err != nil || !iri.Valid(document) {
		return problem.New(http.StatusBadRequest, "That names no group: %v.", cmp.Or(err, errNoList))
	}
	w.Header().Add("Vary", "Accept")
	format, err := header.ChooseRDF(r.Header["Accept"], rdf.Turtle)
	if err != nil {
		return err
	}
	l, err := s.current(r.Context(), path)
	if err != nil {
		return err
	}
	if l == noList {
		return problem.New(http.StatusNotFound, "This relay holds no such list, so the group is empty. Publish the list to %s.", s.o.URL.WebSocket())
	}
	if !s.o.Served.AllowCost(ratelimit.Addr(r), len(l.keys)) {
		return problem.New(http.StatusTooManyRequests, "Your address has read too many groups (--group-members-per-minute). Slow down.").With("Retry-After", "5")
	}
	webIDs, err := s.webIDs(r.Context(), l)
	if err != nil {
		return err
	}

	w.Header().Set("Content-Type", format.MediaType())
	w.Header().Set("Cache-Control", "no-cache")
	w.Header().Set("X-Content-Type-Options", "nosniff")
	// Every term is valid, so only a client that has gone makes the encoder fail.
	out, group, hasMember := rdf.NewEncoder(w, format, document), rdf.IRI(document+fragment), rdf.IRI(ns.VCard+"hasMember")
	_ = out.Encode(rdf.Triple{S: group, P: rdf.IRI(ns.RDF + "type"), O: rdf.IRI(ns.VCard + "Group")})
	for _, id := range webIDs {
		_ = out.Encode(rdf.Triple{S: group, P: hasMember, O: rdf.IRI(string(id))})
	}
	for _, key := range l.keys {
		_ = out.Encode(rdf.Triple{S: group, P: hasMember, O: rdf.IRI(key.DID())})
	}
	_ = out.Close()
	return nil
}

// webIDs returns those members' WebIDs that can be proven in time.
func (s *Service) webIDs(ctx context.Context, l *list) (proven []webid.ID, err error) {
	candidates, err := s.candidates(ctx, l)
	if err != nil {
		return nil, err
	}
	wait, cancel := context.WithTimeout(ctx, fetchPatience)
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
				return nil // Left out, as one whose host is slow.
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
	err = s.each(ctx, l.keys, []int{nostr.KindProfileMetadata}, events.NoLimit, func(event *nostr.Event) { add(didresolver.ClaimsOf(event).WebIDs) })
	return slices.Sorted(maps.Keys(found)), err
}

// each calls f with the newest events of some authors. The kinds must be sorted.
func (s *Service) each(ctx context.Context, authors []didresolver.Key, kinds []int, limit int, f func(*nostr.Event)) error {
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
