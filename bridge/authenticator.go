// Package bridge turns a request's credentials into an agent. A Nostr key that
// signs a request becomes its did:nostr identifier and every WebID that is
// proven for it.
package bridge

import (
	"context"
	"crypto"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/webid"
)

// Index finds this server's own profiles by key.
type Index interface {
	// Listing returns the profiles that list or name key, as they are now.
	Listing(ctx context.Context, key [32]byte) ([]*webid.Profile, error)
}

// Ledger remembers single-use credentials.
type Ledger interface {
	// Spend reports whether id is new, and remembers it until expires. An id
	// always comes with the same time.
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

// Options configure an Authenticator. Index, Tokens and Issuer may be nil.
type Options struct {
	// URL is the server's public origin, without a final slash.
	URL      string
	Resolver *didresolver.Resolver
	Profiles *webid.Loader
	Index    Index
	Spent    Ledger
	Tokens   Tokens
	Issuer   Issuer
	// Fetcher gets other issuers' keys, which are believed for CacheFor.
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
	offered := credentials(make([]credential, 0, maxCredentials), r.Header)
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
		return Agent{}, a.refuse(scheme, url, fmt.Errorf("this server does not take %s credentials (--auth)", scheme))
	}
	return Agent{}, a.refuse("", url, errors.New("the Authorization header is in no scheme that this server takes"))
}

// credentials appends to offered. It also splits at commas, with which fetch()
// joins two headers.
func credentials(offered []credential, header http.Header) []credential {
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
	// The reason goes with the challenge that the client answered (RFC 9449, 7.2).
	if c.name == "bearer" {
		return Agent{}, a.classify(Bearer, url, err)
	}
	return Agent{}, a.classify(c.scheme, url, err)
}

// classify tells a refusal from a failure to check.
func (a *Authenticator) classify(scheme Scheme, url string, err error) error {
	if own, ok := errors.AsType[serverFault](err); ok {
		return own.error
	}
	if errors.Is(err, fetch.ErrBusy) {
		return problem.New(http.StatusServiceUnavailable, "The credentials cannot be checked now: %v.", err).With("Retry-After", "5")
	}
	return a.refuse(scheme, url, err)
}

// serverFault marks a failure that says nothing of the credentials.
type serverFault struct{ error }

// load tells our own storage's failures from another host's.
func (a *Authenticator) load(ctx context.Context, id webid.ID) (*webid.Profile, error) {
	profile, err := a.options.Profiles.Load(ctx, id)
	if err != nil && !errors.Is(err, webid.ErrNotFound) && a.options.Profiles.IsLocal(id) {
		return nil, serverFault{err}
	}
	return profile, err
}
