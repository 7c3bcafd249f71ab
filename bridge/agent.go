package bridge

import (
	"context"
	"slices"

	"github.com/nostrpod/nostrpod/didresolver"
)

// Agent is who makes a request: a set of identifiers, any of which an access
// rule may name. The zero Agent is anonymous.
type Agent struct {
	ids            []string
	client, issuer string
	// grant names the sign-in at this server that the credential rests on.
	grant string
	key   *didresolver.Key
	// remote proves the identifiers that need another host's answer.
	remote func(context.Context) []string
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

// Issuer identifies who vouched for the agent, where the credential names one.
func (a Agent) Issuer() string { return a.issuer }

// Grant names the sign-in at this server's Issuer that the credential came from, or is "".
func (a Agent) Grant() string { return a.grant }

// Key is the Nostr key that signed the request, if one did.
func (a Agent) Key() (didresolver.Key, bool) {
	if a.key == nil {
		return didresolver.Key{}, false
	}
	return *a.key, true
}

// Complete adds the WebIDs that only other hosts can confirm. That may take
// seconds, so call it only when IDs did not suffice.
func (a Agent) Complete(ctx context.Context) Agent {
	if a.remote != nil {
		a.ids = slices.Concat(a.ids, a.remote(ctx))
		a.remote = nil
	}
	return a
}
