// Package account makes accounts, under one sign-up policy, and knows their
// passwords, keys, passkeys and sessions.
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
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// Account owns the pod of the same name.
type Account struct {
	Name podfs.Name
	// Email and PasswordHash are both set or both empty.
	Email, PasswordHash string
}

// Hash is how a secret that this server made up is stored.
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

	// BindKey takes the key from any other account.
	BindKey(ctx context.Context, name podfs.Name, key didresolver.Key) error
	UnbindKey(ctx context.Context, name podfs.Name, key didresolver.Key) error
	ByKey(ctx context.Context, key didresolver.Key) (*Account, error)

	SpendInvite(ctx context.Context, invite Hash) (found bool, err error)

	// CountTry allows count tries at once, and one more as each share of period passes.
	CountTry(ctx context.Context, who Hash, now time.Time, count int, period time.Duration) (allowed bool, err error)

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
	EditProfile(context.Context, podfs.Name, func(*rdf.Graph) error) error
}

// Options configure a Service.
type Options struct {
	Store Store
	Pods  Pods
	// Claimed returns this server's WebIDs that a key's kind 0 names and that are proven for it.
	Claimed func(context.Context, didresolver.Key) ([]string, error)
	// Issuer is the OpenID provider that every profile names.
	Issuer        string
	Policy        Policy
	TokenLifetime time.Duration
	// Signups and Logins limit each address, on this node.
	Signups *ratelimit.Limiter[netip.Addr]
	Logins  *ratelimit.Limiter[string]
	// PasswordTries limits each account for a minute, on all nodes together. Zero is no limit.
	PasswordTries int
	Now           func() time.Time
}

// Service is the one way to make an account or to sign in to one.
type Service struct {
	Options
}

// profile takes a profile that its owner has deleted for one without keys.
func (s *Service) profile(ctx context.Context, name podfs.Name) (*webid.Profile, error) {
	profile, err := s.Pods.Profile(ctx, s.Pods.WebID(name))
	if errors.Is(err, webid.ErrNotFound) {
		return webid.FromGraph(s.Pods.WebID(name), rdf.NewGraph()), nil
	}
	return profile, err
}
