package bridge

import (
	"cmp"
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/webid"
)

// Proof is a way in which a WebID is proven for a key.
type Proof string

// The proofs.
const (
	// DeclaredKey: the profile lists the key under authentication.
	DeclaredKey Proof = "declared-key"
	// TwoWayLink: the key's kind 0 names the WebID, which is sameAs the key's DID.
	TwoWayLink Proof = "two-way-link"
)

// candidate is a WebID that may belong to a key.
type candidate struct {
	id webid.ID
	// claimed reports whether the key's kind 0 names it.
	claimed bool

	// loadAll sets one of these two.
	profile *webid.Profile
	err     error
}

// proof returns how the WebID is proven for key, or "" if it is not. This is the only
// place that decides whether a link holds.
func (c *candidate) proof(key didresolver.Key, now time.Time) Proof {
	switch {
	case c.err != nil:
		return ""
	case c.profile.Declares(key, now) == nil:
		return DeclaredKey
	case c.claimed && c.profile.SameAs(key) && c.profile.Withdrawn(key, now) == nil:
		return TwoWayLink
	}
	return ""
}

// candidates lists the WebIDs that may belong to key: those that it claims, the hint,
// and the local ones whose profiles list it. The last kind come with their profiles
// loaded.
func (a *Authenticator) candidates(ctx context.Context, key didresolver.Key, claims didresolver.Claims, hint webid.ID) ([]candidate, error) {
	var list []candidate
	add := func(id webid.ID) *candidate {
		i := slices.IndexFunc(list, func(c candidate) bool { return c.id == id })
		if i < 0 {
			i, list = len(list), append(list, candidate{id: id})
		}
		return &list[i]
	}
	for _, claim := range claims.WebIDs {
		if id, err := webid.ParseID(claim); err == nil {
			add(id).claimed = true
		}
	}
	if hint != "" {
		add(hint)
	}
	if a.options.Index == nil {
		return list, nil
	}
	listing, err := a.options.Index.Listing(ctx, key)
	for _, profile := range listing {
		add(profile.ID()).profile = profile
	}
	return list, err
}

// loadAll loads the missing profiles, the remote ones concurrently so that the delays
// of slow hosts do not add up. It returns only a failure of this server. Other errors
// stay in the candidates.
func (a *Authenticator) loadAll(ctx context.Context, list []candidate) error {
	if !slices.ContainsFunc(list, func(c candidate) bool { return c.profile == nil }) {
		return nil
	}
	var fetches sync.WaitGroup
	for i := range list {
		switch c := &list[i]; {
		case c.profile != nil:
		case a.options.Profiles.IsLocal(c.id):
			c.profile, c.err = a.loadProfile(ctx, c.id)
		default:
			fetches.Go(func() { c.profile, c.err = a.loadProfile(ctx, c.id) })
		}
	}
	fetches.Wait()
	for _, c := range list {
		if own, ok := errors.AsType[serverError](c.err); ok {
			return own.error
		}
	}
	return nil
}

// isRemote reports whether loading c would ask another host.
func (a *Authenticator) isRemote(c candidate) bool {
	return c.profile == nil && !a.options.Profiles.IsLocal(c.id)
}

// provenWebIDs returns the candidates that are proven for key. The slice has spare
// capacity for the caller to append the key's DID.
func (a *Authenticator) provenWebIDs(ctx context.Context, key didresolver.Key, list []candidate) ([]string, error) {
	if err := a.loadAll(ctx, list); err != nil {
		return nil, err
	}
	proven, now := make([]string, 0, len(list)+1), a.options.Now()
	for i := range list {
		if list[i].proof(key, now) != "" {
			proven = append(proven, string(list[i].id))
		}
	}
	return proven, nil
}

// searchScope is how far a search for a key's WebIDs goes. Each scope includes the
// one before it, and costs more.
type searchScope int

const (
	// localProfiles finds the keys that this server's profiles declare.
	localProfiles searchScope = iota
	// localEvents adds the links that the key's stored kind 0 completes.
	localEvents
	// otherHosts adds other relays' events and other hosts' profiles.
	otherHosts
)

// signer is a key whose signature was verified.
type signer struct {
	auth *Authenticator
	key  didresolver.Key
	hint webid.ID
}

// search returns the WebIDs in scope that are proven and not yet in known. failed
// reports whether some candidate was not proven. After a fetch limit it returns both
// the error and the WebIDs that it could prove.
func (s *signer) search(ctx context.Context, scope searchScope, known []string) (proven []string, failed bool, err error) {
	a := s.auth
	var claims didresolver.Claims
	switch scope {
	case localProfiles:
	case localEvents:
		claims, err = a.options.Resolver.StoredClaims(ctx, s.key)
	case otherHosts:
		claims, err = a.options.Resolver.Claims(ctx, s.key)
	}
	// Without the claims, the hint may still prove a WebID.
	lookupErr := err
	if err != nil && !errors.Is(err, fetch.ErrBusy) {
		return nil, false, err
	}
	list, err := a.candidates(ctx, s.key, claims, s.hint)
	if err != nil {
		return nil, false, err
	}
	list = slices.DeleteFunc(list, func(c candidate) bool {
		return (scope < otherHosts && a.isRemote(c)) || slices.Contains(known, string(c.id))
	})
	proven, err = a.provenWebIDs(ctx, s.key, list)
	for _, c := range list {
		if lookupErr == nil && c.err != nil && (errors.Is(c.err, fetch.ErrBusy) || ctx.Err() != nil) {
			lookupErr = c.err
		}
	}
	return proven, len(proven) < len(list), cmp.Or(err, lookupErr)
}

// agentOf returns the agent for key, with the WebIDs that this server can prove from
// its own data. Agent.Widen asks other hosts later, if need be.
func (a *Authenticator) agentOf(ctx context.Context, key didresolver.Key, hint webid.ID) (Agent, error) {
	// Most requests come from a pod's owner, whose profile declares the key. Reading
	// the kind 0 event would take a fifth of such a request's time and rarely adds a
	// WebID, so it is read only if the profiles leave a doubt.
	s, searched := &signer{auth: a, key: key, hint: hint}, localProfiles
	proven, failed, err := s.search(ctx, searched, nil)
	if err == nil && (len(proven) == 0 || failed) {
		searched = localEvents
		proven, _, err = s.search(ctx, searched, nil)
	}
	if err != nil {
		return Agent{}, err
	}
	return Agent{ids: slices.Clip(append(proven, key.DID())), signer: s, searched: searched, auth: a}, nil
}

// ClaimedWebIDs returns this server's WebIDs that are proven for key and that
// its stored kind 0 names: those that its holder has chosen.
func (a *Authenticator) ClaimedWebIDs(ctx context.Context, key didresolver.Key) ([]string, error) {
	claims, err := a.options.Resolver.StoredClaims(ctx, key)
	if err != nil {
		return nil, err
	}
	list, err := a.candidates(ctx, key, claims, "")
	if err != nil {
		return nil, err
	}
	return a.provenWebIDs(ctx, key, slices.DeleteFunc(list, func(c candidate) bool { return !c.claimed || a.isRemote(c) }))
}
