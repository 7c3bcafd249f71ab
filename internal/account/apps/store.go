package apps

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

// Store keeps signing keys, clients, apps, consents and grants. Its look-ups return nil when
// nothing is found, and its times are Unix times.
type Store interface {
	Atomically(ctx context.Context, f func(context.Context) error) error

	// AddKey stores a key, and retires all earlier keys no later than retireOthersAt.
	AddKey(ctx context.Context, key SigningKey, retireOthersAt int64) error
	// AddKeyKeepingOthers stores a key without retiring any.
	AddKeyKeepingOthers(ctx context.Context, key SigningKey) error
	// Keys returns the keys that are not yet retired, newest first.
	Keys(ctx context.Context, now int64) ([]SigningKey, error)
	PublicJWK(ctx context.Context, kid string, now int64) (*string, error)

	// AddClient may drop older clients that no consent or grant refers to.
	AddClient(ctx context.Context, id string, owner podfs.Name, metadata string, now int64) error
	Client(ctx context.Context, id string) (metadata *string, err error)

	// SaveApp may drop the account's oldest app.
	SaveApp(ctx context.Context, a App) error
	// Apps returns the newest first.
	Apps(ctx context.Context, name podfs.Name) ([]App, error)
	App(ctx context.Context, name podfs.Name, id ID) (*App, error)
	AppsOfClient(ctx context.Context, name podfs.Name, client string) ([]ID, error)
	// DeleteApp also deletes its consents and grants, and the client if it is a script.
	DeleteApp(ctx context.Context, name podfs.Name, id ID) (found bool, err error)
	SaveUse(ctx context.Context, name podfs.Name, id ID, at int64) error

	// AddConsent fails unless the app is stored. It may drop that app's oldest consents.
	AddConsent(ctx context.Context, c Consent) error
	Consents(ctx context.Context, name podfs.Name, id ID) ([]Consent, error)

	// AddGrant fails unless the app is stored. It may drop that app's oldest grants.
	AddGrant(ctx context.Context, g Grant, now int64) error
	// UpdateGrant writes g only if its Version is still the stored one, so just one of several
	// concurrent callers wins.
	UpdateGrant(ctx context.Context, g Grant) (won bool, err error)
	DeleteGrant(ctx context.Context, id string) error
	Grant(ctx context.Context, id string) (*Grant, error)
	// Access and SignIns leave out the grants that have expired.
	Access(ctx context.Context, grant string, now int64) (*Access, error)
	SignIns(ctx context.Context, name podfs.Name, now int64) ([]SignIn, error)
	GrantByCode(ctx context.Context, hash account.Hash) (*Grant, error)
	GrantByRefreshToken(ctx context.Context, hash account.Hash) (*Grant, error)
}

// SigningKey is a P-256 or an RSA key. One that has been replaced has no PKCS8.
type SigningKey struct {
	ID, PublicJWK string
	PKCS8         []byte
}

// SignIn says that an app has a grant, and what that depends on.
type SignIn struct {
	App ID
	// Via is the credential with which the user was signed in when the grant began, and
	// ConsentVia the one with which the app was allowed. They differ only if the consent was
	// remembered. Otherwise a thief's consent would outlast the stolen key, by way of a
	// silent sign-in while the owner visits the thief's site.
	Via, ConsentVia account.Via
}

// stands reports whether both credentials still sign in to the account.
func (s SignIn) stands(ctx context.Context, c credentials) (bool, error) {
	if valid, err := c.signsIn(ctx, s.Via); !valid {
		return false, err
	}
	return c.signsIn(ctx, s.ConsentVia)
}

// Access is what a grant allows.
type Access struct {
	Account podfs.Name
	SignIn
	Limit
}

// Grant is one sign-in of an app or a script.
type Grant struct {
	ID      string
	Account podfs.Name
	Client  string
	SignIn
	// RefreshHash is the hash of the prefix that all of the grant's refresh tokens share. Each
	// hash is nil if there is no such secret.
	CodeHash, RefreshHash []byte
	// State is JSON.
	State            string
	Version, Expires int64
}
