package apps

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// Store keeps signing keys, clients, consents and grants. Its look-ups return nil when
// nothing is found, and its times are Unix times.
type Store interface {
	Atomically(ctx context.Context, f func(context.Context) error) error

	// AddKey stores a key, and retires all earlier keys no later than retireOthersAt.
	AddKey(ctx context.Context, key SigningKey, retireOthersAt int64) error
	// AddKeyKeepingOthers stores a key without retiring any.
	AddKeyKeepingOthers(ctx context.Context, key SigningKey) error
	// Keys returns the keys that are not yet retired, newest first.
	Keys(ctx context.Context, now int64) ([]SigningKey, error)

	// AddClient may drop older clients that nobody has consented to.
	AddClient(ctx context.Context, id string, owner podfs.Name, metadata string, now int64) error
	Client(ctx context.Context, id string) (metadata *string, err error)

	SaveConsent(ctx context.Context, c Consent) error
	Consents(ctx context.Context, name podfs.Name) ([]Consent, error)
	Consent(ctx context.Context, name podfs.Name, client string) (*Consent, error)
	// DeleteConsent also deletes its grants, and the client if it is a script.
	DeleteConsent(ctx context.Context, name podfs.Name, client string) (found bool, err error)

	// AddGrant fails unless there is a consent. It may drop that app's oldest grants.
	AddGrant(ctx context.Context, g Grant, now int64) error
	// UpdateGrant writes g only if its Version is still the stored one, so just one of several
	// concurrent callers wins.
	UpdateGrant(ctx context.Context, g Grant) (won bool, err error)
	DeleteGrant(ctx context.Context, id string) error
	Grant(ctx context.Context, id string) (*Grant, error)
	GrantByCode(ctx context.Context, hash account.Hash) (*Grant, error)
	GrantByRefreshToken(ctx context.Context, hash account.Hash) (*Grant, error)
}

// SigningKey is a P-256 or an RSA key. One that has been replaced has no PKCS8.
type SigningKey struct {
	ID, PublicJWK string
	PKCS8         []byte
}

// Consent lets an app or a script act as an account.
type Consent struct {
	Account podfs.Name `json:"-"`
	Client  string     `json:"client"`
	// Name is chosen by the app, so it proves nothing. Site is where the app's authorization
	// code was sent, and is "" for a script.
	Name    string `json:"name"`
	Site    string `json:"site,omitempty"`
	Created int64  `json:"created"`
	Limit
}

// Grant is one sign-in of an app or a script.
type Grant struct {
	ID      string
	Account podfs.Name
	Client  string
	Via     account.Via
	// RefreshHash is the hash of the prefix that all of the grant's refresh tokens share. Each
	// hash is nil if there is no such secret.
	CodeHash, RefreshHash []byte
	// State is JSON.
	State            string
	Version, Expires int64
}
