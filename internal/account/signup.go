package account

import (
	"context"
	"errors"
	"net/netip"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// MaxSignUpKeys is how many keys and passkeys an Application may list.
const MaxSignUpKeys = 20

// Application is a request for a new account. It needs a Signer or a password, or both.
type Application struct {
	// Name may be empty if there is a Signer.
	Name            string
	Email, Password string
	Invite          string
	// Signer is a key whose holder signed the application.
	Signer *didresolver.Key
	// Keys are listed in the profile without any proof from their holders.
	Keys     []webid.Key
	Passkeys []Passkey
	From     netip.Addr
}

// Welcome describes a new account.
type Welcome struct {
	Name  string   `json:"name"`
	WebID webid.ID `json:"webId"`
	Pod   string   `json:"podUri"`
	// Token is a Bearer token, for an account with a password.
	Token string `json:"token,omitempty"`
	// Session signs the new owner in.
	Session Session `json:"-"`
}

// SignUp creates the account and its pod in one transaction.
func (s *Service) SignUp(ctx context.Context, a Application) (*Welcome, error) {
	if err := s.checkPolicyAndLimits(a); err != nil {
		return nil, err
	}
	names, err := a.names()
	if err != nil {
		return nil, err
	}
	var bind binder
	if a.Signer != nil {
		if bind, err = s.prepareBinding(ctx, "", *a.Signer); err != nil {
			return nil, err
		}
	}
	account, err := a.credentials(ctx)
	if err != nil {
		return nil, err
	}
	for _, account.Name = range names {
		welcome, err := s.create(ctx, a, account, bind)
		switch {
		case errors.Is(err, ErrEmailTaken):
			return nil, errEmailTaken
		case !errors.Is(err, ErrNameTaken) && !errors.Is(err, podfs.ErrExists):
			return welcome, err
		}
	}
	return nil, fault.New(fault.Conflict, "name-taken", "The name %q is taken. Choose another.", account.Name)
}

// checkPolicyAndLimits makes the cheap checks, before any password is hashed or the store is read.
func (s *Service) checkPolicyAndLimits(a Application) error {
	switch {
	case s.Policy == Closed:
		return fault.New(fault.Denied, "sign-up-closed", "Sign-up is closed, so this server takes no new accounts. Ask its operator, or use another server.").
			WithSetting("--signup")
	case s.Policy == ByInvite && strings.TrimSpace(a.Invite) == "":
		return fault.New(fault.Denied, "invite-required", `Sign-up here is by invite. Ask the operator for one, and give it as "invite".`)
	case len(a.Keys)+len(a.Passkeys) > MaxSignUpKeys:
		return fault.New(fault.Invalid, "too-many-keys", "Give at most %d keys; more can be added to the profile later.", MaxSignUpKeys)
	case !s.Signups.Allow(a.From):
		return fault.New(fault.RateLimited, "too-many-sign-ups", "Too many sign-ups from your address. Try again later.").
			WithSetting("--signups-per-hour").WithRetryAfter(10 * time.Minute)
	}
	return nil
}

// ShortName is a pod name made from a key. It keeps 55 bits of the npub, so two keys
// rarely get the same name.
func ShortName(key didresolver.Key) string { return key.Npub()[:16] }

// names returns the names to try for the account, in order of preference.
func (a Application) names() ([]podfs.Name, error) {
	candidates := []string{strings.TrimSpace(a.Name)}
	if candidates[0] == "" {
		if a.Signer == nil {
			return nil, fault.New(fault.Invalid, "name-required", `Give the pod a "name", or sign the request with NIP-98 to have one made from your key.`)
		}
		candidates = []string{ShortName(*a.Signer), a.Signer.Npub()}
	}
	var names []podfs.Name
	for _, candidate := range candidates {
		name, err := podfs.ParseName(candidate)
		if err != nil {
			return nil, fault.New(fault.Invalid, "bad-name", "The name cannot be used: %v.", strings.TrimSuffix(err.Error(), "."))
		}
		names = append(names, name)
	}
	return names, nil
}

func (a Application) credentials(ctx context.Context) (account Account, err error) {
	if a.Signer != nil && a.Email == "" && a.Password == "" {
		return account, nil
	}
	if a.Email == "" || a.Password == "" {
		return account, fault.New(fault.Invalid, "email-and-password-required", `Give both "email" and "password", or neither and sign the request with NIP-98.`)
	}
	return accountWithPassword(ctx, a.Email, a.Password)
}

func (a Application) profileKeys() (keys []webid.Key, err error) {
	if a.Signer != nil {
		key, err := webid.NostrKey(*a.Signer)
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	for _, passkey := range a.Passkeys {
		key, err := passkey.key()
		if err != nil {
			return nil, err
		}
		keys = append(keys, key)
	}
	return append(keys, a.Keys...), nil
}

func (s *Service) create(ctx context.Context, a Application, account Account, bind binder) (*Welcome, error) {
	welcome := &Welcome{
		Name: account.Name.String(), WebID: s.Pods.WebID(account.Name), Pod: s.Pods.URL(account.Name),
		Session: Session{Account: account.Name, Via: viaPassword(&account)},
	}
	keys, err := a.profileKeys()
	if err != nil {
		return nil, err
	}
	profile, err := webid.New(webid.Details{ID: welcome.WebID, Name: welcome.Name, Storage: welcome.Pod, Issuer: s.Issuer, Keys: keys})
	if err != nil {
		return nil, err
	}
	parsed, err := webid.Parse(welcome.WebID, rdf.JSONLD.MediaType(), profile)
	if err != nil {
		return nil, err
	}
	steps := []func(context.Context) error{
		func(ctx context.Context) error { return s.spendInvite(ctx, a.Invite) },
		func(ctx context.Context) error { return s.Store.Create(ctx, account) },
		func(ctx context.Context) error { return s.Pods.Create(ctx, account.Name, profile) },
		func(ctx context.Context) error { return s.Keyring.Enroll(ctx, account.Name, parsed, SelfListed) },
	}
	if account.PasswordHash != "" {
		steps = append(steps, func(ctx context.Context) (err error) {
			welcome.Token, err = s.IssueToken(ctx, Session{Account: account.Name, Via: viaPassword(&account)})
			return err
		})
	}
	if a.Signer != nil {
		welcome.Session.Via = ViaKey(*a.Signer)
		steps = append(steps, func(ctx context.Context) error { return bind(ctx, account.Name) })
	}
	for _, passkey := range a.Passkeys {
		passkey.Account = account.Name
		steps = append(steps, func(ctx context.Context) error { return s.storePasskey(ctx, passkey) })
	}
	return welcome, s.Store.Atomically(ctx, func(ctx context.Context) error {
		for _, step := range steps {
			if err := step(ctx); err != nil {
				return err
			}
		}
		return nil
	})
}
