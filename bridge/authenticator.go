// Package bridge turns a request's credentials into an agent. A Nostr key that
// signs a request becomes its did:nostr identifier and every WebID that is
// proven for it.
package bridge

import (
	"context"
	"crypto"
	"errors"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/webid"
)

// Index finds this server's own profiles by key.
type Index interface {
	// Listing returns the profiles that list or name key, as they are now.
	Listing(ctx context.Context, key [32]byte) ([]*webid.Profile, error)
}

// Ledger remembers which single-use credentials have been used, to stop replays.
type Ledger interface {
	// Spend marks id as used until expires, and reports whether this is its first use.
	// The same id is always given with the same expiry time.
	Spend(ctx context.Context, id []byte, expires time.Time) (fresh bool, err error)
}

// Tokens knows the Bearer tokens that this server issued.
type Tokens interface {
	// Owner returns "" for a token that is unknown or expired.
	Owner(ctx context.Context, token string) (webid.ID, error)
}

// Issuer is this server as an OpenID provider, whose identifier is its URL.
type Issuer interface {
	// Key returns a public key that signs its tokens, or nil.
	Key(ctx context.Context, kid string) (crypto.PublicKey, error)
	// LimitOf returns what a sign-in allows, or nil if it has ended.
	LimitOf(ctx context.Context, grant string) (*Limit, error)
}

// Options configure an Authenticator. Index, History, Tokens and Issuer may be nil.
type Options struct {
	// URL is the server's public origin, without a final slash.
	URL      string
	Resolver *didresolver.Resolver
	Profiles *webid.Loader
	Index    Index
	History  History
	Spent    Ledger
	Tokens   Tokens
	Issuer   Issuer
	// Fetcher fetches other issuers' keys, which are cached for CacheFor.
	Fetcher  *fetch.Client
	CacheFor time.Duration
	// Schemes are those accepted, in order of preference; nil means all but WebIDTLS.
	Schemes []Scheme
	// RequirePayload refuses a NIP-98 request whose body is not signed.
	RequirePayload bool
	// Now is the clock; nil means time.Now.
	Now func() time.Time
}

// Authenticator checks credentials. It is safe for concurrent use.
type Authenticator struct {
	options Options
	issuers *issuerKeys
}

// New returns an Authenticator.
func New(o Options) *Authenticator {
	if o.Schemes == nil {
		o.Schemes = defaultSchemes
	}
	if o.Now == nil {
		o.Now = time.Now
	}
	if o.Fetcher == nil {
		o.Fetcher = fetch.New(fetch.Options{})
	}
	return &Authenticator{o, newIssuerKeys(o.Fetcher, o.CacheFor, o.Now)}
}

const maxCredentials = 4

// credential is one entry of the Authorization header.
type credential struct {
	// header is the whole entry, and name its first word in lower case.
	header, name, token string
	scheme              Scheme
}

// Authenticate returns who makes r, whose public URL with its query is url.
// Without credentials that is the zero Agent; bad ones are an error.
//
// It may replace r.Body by a reader that fails in place of io.EOF if the body
// is not the one signed. Read the body to its end before acting on it.
func (a *Authenticator) Authenticate(r *http.Request, url string) (Agent, error) {
	offered := parseCredentials(make([]credential, 0, maxCredentials), r.Header)
	if len(offered) == 0 && slices.Contains(a.options.Schemes, WebIDTLS) && len(certificateWebIDs(r)) > 0 {
		return a.verify(credential{scheme: WebIDTLS}, r, url)
	}
	if len(offered) == 0 {
		return Agent{}, nil
	}
	for _, scheme := range a.options.Schemes {
		for _, c := range offered {
			if c.scheme == scheme {
				return a.verify(c, r, url)
			}
		}
	}
	if scheme := offered[0].scheme; scheme != "" {
		reason := fault.New(fault.Unauthenticated, "scheme-disabled", "this server does not take %s credentials", scheme).WithSetting("--auth")
		return Agent{}, a.unauthorized(scheme, url, reason)
	}
	return Agent{}, a.unauthorized("", url, fault.New(fault.Unauthenticated, "scheme-unknown", "the Authorization header is in no scheme that this server takes"))
}

// parseCredentials appends the entries of the Authorization header to offered. It
// splits each line at commas, because a browser's fetch() joins two headers into one
// that way.
func parseCredentials(offered []credential, header http.Header) []credential {
	for _, line := range header["Authorization"] {
		for entry := range strings.SplitSeq(line, ",") {
			if entry = strings.TrimSpace(entry); entry != "" && len(offered) < maxCredentials {
				name, token, _ := strings.Cut(entry, " ")
				name, token = strings.ToLower(name), strings.TrimSpace(token)
				offered = append(offered, credential{entry, name, token, schemeOf(name, token)})
			}
		}
	}
	return offered
}

func (a *Authenticator) verify(c credential, r *http.Request, url string) (agent Agent, err error) {
	switch c.scheme {
	case SolidOIDC:
		agent, err = a.verifySolidOIDC(r, c, url)
	case WebIDTLS:
		agent, err = a.verifyCertificate(r)
	case LWSCID:
		agent, err = a.verifyCID(r.Context(), c.token, url)
	case NIP98:
		agent, err = a.verifyNIP98(r, c.header, url)
	case Bearer:
		agent, err = a.verifyBearer(r.Context(), c.token, url)
	}
	if err == nil {
		return agent, nil
	}
	// The error must be reported in the challenge of the HTTP scheme that the client
	// used (RFC 9449, 7.2).
	if c.name == "bearer" {
		return Agent{}, a.classify(Bearer, url, err)
	}
	return Agent{}, a.classify(c.scheme, url, err)
}

// classify turns an error from checking a credential into the error for the client.
// Only a bad credential gives a 401. A failure of this server is passed on, and a
// fetch limit gives a 503.
func (a *Authenticator) classify(scheme Scheme, url string, err error) error {
	if own, ok := errors.AsType[serverError](err); ok {
		return own.error
	}
	if errors.Is(err, fetch.ErrBusy) {
		return fetchBusy(err)
	}
	return a.unauthorized(scheme, url, err)
}

func fetchBusy(limitErr error) error {
	return problem.New(http.StatusServiceUnavailable, "fetch-busy", "The credentials cannot be checked now: %v. Try again shortly.", limitErr).With("Retry-After", "5")
}

// serverError marks a failure of this server, such as a database error. The
// credentials may well be good.
type serverError struct{ error }

// loadProfile loads a profile, and marks a failure of this server's own storage as a
// serverError.
func (a *Authenticator) loadProfile(ctx context.Context, id webid.ID) (*webid.Profile, error) {
	profile, err := a.options.Profiles.Load(ctx, id)
	if err != nil && !errors.Is(err, webid.ErrNotFound) && a.options.Profiles.IsLocal(id) {
		return nil, serverError{err}
	}
	return profile, err
}
