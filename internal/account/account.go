// Package account makes accounts, under one sign-up policy, and knows their
// passwords, keys and Bearer tokens.
package account

import (
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"net/netip"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/ratelimit"
	"github.com/nostrpod/nostrpod/pod"
	"github.com/nostrpod/nostrpod/webid"
)

// Account owns the pod of the same name.
type Account struct {
	Name pod.Name
	// Email and PasswordHash are both set or both empty.
	Email, PasswordHash string
}

// Hash is how a secret that this server made up is stored.
type Hash [sha256.Size]byte

func hashOf(secret string) Hash { return sha256.Sum256([]byte(secret)) }

func newSecret(prefix string) (string, Hash) {
	secret := prefix + rand.Text()
	return secret, hashOf(secret)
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
	ByEmail(ctx context.Context, email string) (*Account, error)

	// BindKey takes the key from any other account.
	BindKey(ctx context.Context, name pod.Name, key didresolver.Key) error
	ByKey(ctx context.Context, key didresolver.Key) (*Account, error)

	AddToken(ctx context.Context, name pod.Name, token Hash, expires time.Time) error
	ByToken(ctx context.Context, token Hash, now time.Time) (*Account, error)

	SpendInvite(ctx context.Context, invite Hash) (found bool, err error)
}

// Pods hosts the accounts' pods.
type Pods interface {
	URL(pod.Name) string
	WebID(pod.Name) webid.ID
	Create(ctx context.Context, name pod.Name, profile []byte) error
	Profile(context.Context, webid.ID) (*webid.Profile, error)
}

// Options configure a Service.
type Options struct {
	Store         Store
	Pods          Pods
	Policy        Policy
	TokenLifetime time.Duration
	// Signups limits each address, and Logins each address and each account.
	Signups *ratelimit.Limiter[netip.Addr]
	Logins  *ratelimit.Limiter[string]
	Now     func() time.Time
}

// Service is the one way to make an account or to sign in to one.
type Service struct {
	Options
}
