package bridge

import (
	"cmp"
	"context"
	"errors"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/webid"
)

// maxHolders bounds how many of a profile's keys one call of Holders looks up.
const maxHolders = 5

// Signer returns the agent for a Nostr key whose signature the caller has verified.
// It is the agent that a NIP-98 request by that key would have, so Signer fails if
// the NIP98 scheme is turned off.
func (a *Authenticator) Signer(ctx context.Context, key didresolver.Key) (Agent, error) {
	if !slices.Contains(a.options.Schemes, NIP98) {
		return Agent{}, fault.New(fault.Denied, "nostr-auth-disabled", "This server takes no requests signed with a Nostr key, because its operator has turned %s off. Sign in another way.", NIP98).
			WithSetting("--auth")
	}
	return a.agentOf(ctx, key, "")
}

// Holders returns the Nostr keys, among those that wanted accepts, that are linked to
// id in both directions: the profile proves the key, and the key's kind 0 event names
// id. The profile alone is not enough, because it can list anyone's key. Holders
// waits for other hosts until wait ends, and takes no answer by then as no link. A
// storage failure is an error. So is a fetch limit, unless some key was found in
// spite of it.
func (a *Authenticator) Holders(ctx, wait context.Context, id webid.ID, wanted func(didresolver.Key) bool) (holders []didresolver.Key, err error) {
	loading := wait
	if a.options.Profiles.IsLocal(id) {
		loading = ctx
	}
	c := candidate{id: id, claimed: true}
	if c.profile, c.err = a.loadProfile(loading, id); errors.Is(c.err, fetch.ErrBusy) {
		return nil, c.err
	} else if c.err != nil {
		own, _ := errors.AsType[serverError](c.err)
		return nil, own.error
	}
	var limitErr error
	lookups := 0
	for _, key := range c.profile.NostrKeys() {
		if !wanted(key) || c.proof(key, a.options.Now()) == "" {
			continue
		}
		if lookups++; lookups > maxHolders {
			break
		}
		claims, err := a.claimsWithin(ctx, wait, key)
		if errors.Is(err, fetch.ErrBusy) {
			limitErr = cmp.Or(limitErr, err)
		} else if err != nil {
			return nil, err
		}
		if id.IsAmong(claims.WebIDs) {
			holders = append(holders, key)
		}
	}
	if len(holders) == 0 {
		return nil, limitErr
	}
	return holders, nil
}

// claimsWithin returns key's stored claims, or else those that other hosts give
// before wait ends.
func (a *Authenticator) claimsWithin(ctx, wait context.Context, key didresolver.Key) (didresolver.Claims, error) {
	claims, err := a.options.Resolver.StoredClaims(ctx, key)
	if claims.Found || err != nil || wait.Err() != nil {
		return claims, err
	}
	claims, err = a.options.Resolver.Claims(wait, key)
	if wait.Err() != nil && !errors.Is(err, fetch.ErrBusy) {
		return claims, nil // No answer in time counts as no claim.
	}
	return claims, err
}
