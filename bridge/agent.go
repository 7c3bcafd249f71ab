package bridge

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
)

// Agent is who makes a request: a set of identifiers, any of which an access
// rule may name. The zero Agent is anonymous.
type Agent struct {
	ids            []string
	client, issuer string
	// grant is the id of the sign-in at this server that the credential came from.
	grant string
	limit Limit
	// signer is nil unless a Nostr key signed. searched says how far the search for
	// that key's WebIDs has gone.
	signer   *signer
	searched searchScope
	// narrowed is set by Only.
	narrowed bool
	// lost are the WebIDs that Recheck has taken from a signer. Widen does not bring them back.
	lost []string
	// token is set if the credential is a Bearer token that this server issued.
	token string
	basis basis
	// pinnedAt, unless zero, is the version of the History at which the agent's key was known to be listed.
	pinnedAt int64
	// auth lets Recheck prove the credential again. It is nil if the caller has proven the agent.
	auth *Authenticator
}

// NewAgent returns an agent whose identifiers the caller has proven.
func NewAgent(ids ...string) Agent { return Agent{ids: slices.Clone(ids)} }

// agentFor returns the agent for a credential that a has verified.
func (a *Authenticator) agentFor(id string, b basis) Agent {
	return Agent{ids: []string{id}, basis: b, auth: a}
}

// Via returns a with the application and the identity provider it came through.
func (a Agent) Via(client, issuer string) Agent {
	a.client, a.issuer = client, issuer
	return a
}

// Authenticated reports whether the request had valid credentials.
func (a Agent) Authenticated() bool { return len(a.ids) > 0 }

// IDs are the WebIDs and DIDs proven so far. The caller must not change them.
func (a Agent) IDs() []string { return a.ids }

// Client identifies the application, where the credential names one.
func (a Agent) Client() string { return a.client }

// Issuer identifies the agent's identity provider, where the credential names one.
func (a Agent) Issuer() string { return a.issuer }

// Grant names the sign-in at this server's Issuer that the credential came from, or is "".
func (a Agent) Grant() string { return a.grant }

// Key is the Nostr key that signed the request, if one did.
func (a Agent) Key() (didresolver.Key, bool) {
	if a.signer == nil {
		return didresolver.Key{}, false
	}
	return a.signer.key, true
}

// Only returns a Nostr key's agent with just the given WebIDs out of those that it has,
// and without any that Widen could add. Any other agent is returned as it is.
func (a Agent) Only(webIDs ...string) Agent {
	if a.signer != nil {
		a.ids = slices.DeleteFunc(slices.Clone(a.ids), func(id string) bool { return !isDID(id) && !slices.Contains(webIDs, id) })
		a.narrowed = true
	}
	return a
}

func isDID(id string) bool { return strings.HasPrefix(id, "did:") }

// Partial reports whether Widen may find more identifiers.
func (a Agent) Partial() bool { return a.signer != nil && a.searched < otherHosts && !a.narrowed }

// Widen looks for more WebIDs, first in this server's events and then on other
// hosts, and stops at the first source that has any. Other hosts may take seconds,
// so call it only while IDs do not suffice.
//
// The error is the first that kept it from looking: a fetch limit, a storage failure
// or the end of ctx. The agent may then lack a WebID that it has a right to, so a
// denial is not final. The returned agent is valid even with an error, and has moved
// past the source that failed, so a loop on Partial always ends.
func (a Agent) Widen(ctx context.Context) (_ Agent, lookupErr error) {
	for known := len(a.ids); a.Partial() && len(a.ids) == known; {
		a.searched++
		more, _, err := a.signer.search(ctx, a.searched, slices.Concat(a.ids, a.lost))
		a.ids, lookupErr = slices.Concat(a.ids, more), cmp.Or(lookupErr, err)
	}
	return a, lookupErr
}

// Complete adds every WebID that can be proven now. It leaves out those that could
// not be checked, so use Widen where a missing WebID leads to a denial.
func (a Agent) Complete(ctx context.Context) Agent {
	for a.Partial() {
		var err error
		if a, err = a.Widen(ctx); err != nil && !errors.Is(err, fetch.ErrBusy) && ctx.Err() == nil {
			slog.ErrorContext(ctx, "cannot look for a key's WebIDs", "key", a.signer.key, "error", err)
		}
	}
	return a
}
