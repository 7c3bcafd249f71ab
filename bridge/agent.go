package bridge

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"slices"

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
	// token is set if the credential is a Bearer token that this server issued.
	token string
	// auth lets Stands check whether the grant or the token has ended. It is the only
	// field that AppendMemo leaves out.
	auth *Authenticator
}

// NewAgent returns an agent whose identifiers the caller has proven.
func NewAgent(ids ...string) Agent { return Agent{ids: slices.Clone(ids)} }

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

// Stands reports whether the agent's credential is still valid: its key is still
// linked to its WebIDs, or its sign-in or token has not ended. It is for work that
// outlives a request, such as a subscription. It contacts no other host.
func (a Agent) Stands(ctx context.Context) (bool, error) {
	switch {
	case a.signer != nil:
		return a.signer.stillProven(ctx)
	case a.token != "":
		owner, err := a.auth.options.Tokens.Owner(ctx, a.token)
		return string(owner) == a.ids[0], err
	case a.grant != "":
		now, err := a.auth.options.Issuer.LimitOf(ctx, a.grant)
		return now != nil && *now == a.limit, err
	}
	return true, nil
}

// Partial reports whether Widen may find more identifiers.
func (a Agent) Partial() bool { return a.signer != nil && a.searched < otherHosts }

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
		more, _, err := a.signer.search(ctx, a.searched, a.ids)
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
