// Package account creates accounts, under one sign-up policy, and manages their passwords,
// keys, passkeys and sessions. It handles no HTTP, and refuses with a *fault.Error.
package account

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"net/netip"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// Account owns the pod of the same name.
type Account struct {
	Name podfs.Name
	// Email and PasswordHash are both set or both empty.
	Email, PasswordHash string
}

// Hash is the stored form of a random secret that this server generated.
type Hash [sha256.Size]byte

// HashOf needs no salt, since such a secret cannot be guessed.
func HashOf(secret string) Hash { return sha256.Sum256([]byte(secret)) }

func newSecret(prefix string) (string, Hash) {
	secret := prefix + rand.Text()
	return secret, HashOf(secret)
}

// Refusals by a Store.
var (
	ErrNameTaken  = errors.New("the name is taken")
	ErrEmailTaken = errors.New("the e-mail address has an account")
)

// Store keeps accounts. Its look-ups return nil when nothing is found.
type Store interface {
	// Atomically makes every write with the context given to f one transaction.
	Atomically(ctx context.Context, f func(context.Context) error) error

	Create(ctx context.Context, a Account) error
	SetLogin(ctx context.Context, a Account) error
	All(ctx context.Context) ([]Account, error)
	ByName(ctx context.Context, name podfs.Name) (*Account, error)
	ByEmail(ctx context.Context, email string) (*Account, error)

	SpendInvite(ctx context.Context, invite Hash) (found bool, err error)

	// CountTry counts a password attempt in a token bucket that holds count attempts and refills over period.
	CountTry(ctx context.Context, who Hash, now time.Time, count int, period time.Duration) (allowed bool, err error)

	keyStore
	sessionStore
	passkeyStore
}

// Pods hosts the accounts' pods.
type Pods interface {
	URL(podfs.Name) string
	WebID(podfs.Name) webid.ID
	Owner(webid.ID) (podfs.Name, bool)
	Available(context.Context, podfs.Name) (bool, error)
	Create(ctx context.Context, name podfs.Name, profile []byte) error
	Profile(context.Context, webid.ID) (*webid.Profile, error)
	ProfilesVersion(context.Context) (resource.Version, error)
	EditProfile(context.Context, podfs.Name, func(*rdf.Graph) error) error
	ReplaceProfile(context.Context, podfs.Name, func(stored *rdf.Graph) (*rdf.Graph, error)) error
	IndexGroups(context.Context, podfs.Name) error
}

// Options configure a Service.
type Options struct {
	Store Store
	// Pods must have Keyring as their podfs.Owners.
	Pods    Pods
	Keyring *Keyring
	// Claimed returns this server's WebIDs that a key's kind 0 names and that are proven for it.
	Claimed func(context.Context, didresolver.Key) ([]string, error)
	// Issuer is the OpenID provider that every profile names.
	Issuer        string
	Policy        Policy
	TokenLifetime time.Duration
	// Signups and Logins limit each client address. They count on this node only.
	Signups *ratelimit.Limiter[netip.Addr]
	Logins  *ratelimit.Limiter[string]
	// PasswordTries is how many password attempts an account allows per minute, counted across
	// all nodes. Zero means no limit.
	PasswordTries int
	Now           func() time.Time
}

// Service is the one way to make an account or to sign in to one.
type Service struct {
	Options
}

// profile returns an account's WebID profile. A missing one counts as a profile without keys.
func (s *Service) profile(ctx context.Context, name podfs.Name) (*webid.Profile, error) {
	profile, err := s.Pods.Profile(ctx, s.Pods.WebID(name))
	if errors.Is(err, webid.ErrNotFound) {
		return webid.FromGraph(s.Pods.WebID(name), rdf.NewGraph()), nil
	}
	return profile, err
}
