package bridge

import (
	"context"
	"errors"
	"net/http"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/webid"
)

// maxHolders bounds the keys that one profile can have looked into by one call.
const maxHolders = 5

// Signer returns the agent of a key whose signature the caller has verified. It
// is that of a NIP-98 request, and is refused where those are.
func (a *Authenticator) Signer(ctx context.Context, key didresolver.Key) (Agent, error) {
	if !slices.Contains(a.options.Schemes, NIP98) {
		return Agent{}, problem.New(http.StatusForbidden, "This server takes no requests signed with a Nostr key (--auth lacks %s).", NIP98)
	}
	return a.agentOf(ctx, key, "")
}

// Holders returns those of the wanted keys for which id is proven and whose kind
// 0 names it. A profile's own word is not enough, since it can list any key.
// Other hosts are waited for while wait lasts. A limit that keeps this server
// from asking them is an error.
func (a *Authenticator) Holders(ctx, wait context.Context, id webid.ID, wanted func(didresolver.Key) bool) (holders []didresolver.Key, err error) {
	loading := wait
	if a.options.Profiles.IsLocal(id) {
		loading = ctx
	}
	c := candidate{id: id, claimed: true}
	if c.profile, c.err = a.load(loading, id); errors.Is(c.err, fetch.ErrBusy) {
		return nil, c.err
	} else if c.err != nil {
		own, _ := errors.AsType[serverFault](c.err)
		return nil, own.error
	}
	asked := 0
	for _, key := range c.profile.NostrKeys() {
		if !wanted(key) || c.proof(key, a.options.Now()) == "" {
			continue
		}
		if asked++; asked > maxHolders {
			break
		}
		claims, err := a.options.Resolver.StoredClaims(ctx, key)
		if err != nil {
			return nil, err
		}
		if !claims.Found && wait.Err() == nil {
			claims, _ = a.options.Resolver.Claims(wait, key) // No answer in time is no claim.
		}
		if slices.ContainsFunc(claims.WebIDs, func(claim string) bool { named, _ := webid.ParseID(claim); return named == id }) {
			holders = append(holders, key)
		}
	}
	return holders, nil
}
