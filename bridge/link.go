package bridge

import (
	"context"
	"errors"
	"slices"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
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

	// Loading sets one of these.
	profile *webid.Profile
	err     error
}

// proof is the rule. It returns "" if the WebID is not the key's.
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

// candidates joins the claimed WebIDs, the hint and the local ones that list key.
func (a *Authenticator) candidates(ctx context.Context, key didresolver.Key, claims didresolver.Claims, hint webid.ID) ([]candidate, error) {
	var list []candidate
	add := func(id webid.ID, claimed bool) {
		if id != "" && !slices.ContainsFunc(list, func(c candidate) bool { return c.id == id }) {
			list = append(list, candidate{id: id, claimed: claimed})
		}
	}
	for _, claim := range claims.WebIDs {
		id, _ := webid.ParseID(claim)
		add(id, true)
	}
	add(hint, false)
	if a.options.Index == nil {
		return list, nil
	}
	listing, err := a.options.Index.Listing(ctx, key)
	for _, id := range listing {
		add(id, false)
	}
	return list, err
}

// loadAll fetches side by side, so that slow hosts do not add up.
func (a *Authenticator) loadAll(ctx context.Context, list []candidate) error {
	var fetches sync.WaitGroup
	for i := range list {
		c := &list[i]
		if a.options.Profiles.IsLocal(c.id) {
			c.profile, c.err = a.load(ctx, c.id)
		} else {
			fetches.Go(func() { c.profile, c.err = a.load(ctx, c.id) })
		}
	}
	fetches.Wait()
	for _, c := range list {
		if own, ok := errors.AsType[serverFault](c.err); ok {
			return own.error
		}
	}
	return nil
}

// prove returns the WebIDs that hold among the candidates that skip leaves.
func (a *Authenticator) prove(ctx context.Context, key didresolver.Key, claims didresolver.Claims, hint webid.ID, skip func(candidate) bool) ([]string, error) {
	list, err := a.candidates(ctx, key, claims, hint)
	if err != nil {
		return nil, err
	}
	list = slices.DeleteFunc(list, skip)
	if err := a.loadAll(ctx, list); err != nil {
		return nil, err
	}
	var proven []string
	for i := range list {
		if list[i].proof(key, a.options.Now()) != "" {
			proven = append(proven, string(list[i].id))
		}
	}
	return proven, nil
}

// agentOf proves what this server knows of key, and leaves other hosts for later.
func (a *Authenticator) agentOf(ctx context.Context, key didresolver.Key, hint webid.ID) (Agent, error) {
	stored := func(ctx context.Context, known []string) ([]string, error) {
		claims, err := a.options.Resolver.StoredClaims(ctx, key)
		if err != nil {
			return nil, err
		}
		return a.prove(ctx, key, claims, hint, func(c candidate) bool {
			return !a.options.Profiles.IsLocal(c.id) || slices.Contains(known, string(c.id))
		})
	}
	remote := func(ctx context.Context, known []string) ([]string, error) {
		claims, err := a.options.Resolver.Claims(ctx, key)
		if err != nil {
			return nil, err
		}
		return a.prove(ctx, key, claims, hint, func(c candidate) bool { return slices.Contains(known, string(c.id)) })
	}
	agent := Agent{key: &key, later: []source{stored, remote}}

	// Most requests are an owner's, whose profile declares the key. Reading the
	// kind 0 would cost them a fifth of their time, and rarely adds anything.
	listing := 0
	proven, err := a.prove(ctx, key, didresolver.Claims{}, hint, func(c candidate) bool {
		if !a.options.Profiles.IsLocal(c.id) {
			return true
		}
		listing++
		return false
	})
	if err == nil && (len(proven) == 0 || len(proven) < listing) {
		agent.later = agent.later[1:]
		proven, err = stored(ctx, nil)
	}
	agent.ids = slices.Concat(proven, []string{key.DID()})
	agent.stands = func(ctx context.Context) (bool, error) {
		now, err := stored(ctx, nil)
		return !slices.ContainsFunc(proven, func(id string) bool { return !slices.Contains(now, id) }), err
	}
	return agent, err
}

// ClaimedWebIDs returns this server's WebIDs that are proven for key and that
// its stored kind 0 names: those that its holder has chosen.
func (a *Authenticator) ClaimedWebIDs(ctx context.Context, key didresolver.Key) ([]string, error) {
	claims, err := a.options.Resolver.StoredClaims(ctx, key)
	if err != nil {
		return nil, err
	}
	return a.prove(ctx, key, claims, "", func(c candidate) bool { return !c.claimed || !a.options.Profiles.IsLocal(c.id) })
}
