package account

import (
	"context"
	"errors"
	"net/http"
	"net/mail"
	"net/netip"
	"strings"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/problem"
	"github.com/nostrpod/nostrpod/pod"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	maxKeys  = 20
	maxEmail = 254
	// shortName keeps 55 bits of the key, so that two people rarely meet.
	shortName = 16
)

// Application asks for an account. It needs a Signer or a password, or both.
type Application struct {
	// Name may be empty if there is a Signer.
	Name            string
	Email, Password string
	Invite          string
	// Signer is a key whose holder signed the application.
	Signer *didresolver.Key
	// Keys go in the profile, unproven.
	Keys []webid.Key
	From netip.Addr
}

// Welcome describes a new account.
type Welcome struct {
	Name  string   `json:"name"`
	WebID webid.ID `json:"webId"`
	Pod   string   `json:"podUri"`
	// Token is a Bearer token, for an account with a password.
	Token string `json:"token,omitempty"`
}

// SignUp makes the account and its pod, or nothing.
func (s *Service) SignUp(ctx context.Context, a Application) (*Welcome, error) {
	if err := s.admit(a); err != nil {
		return nil, err
	}
	names, err := a.names()
	if err != nil {
		return nil, err
	}
	if err := s.refuseSecondPod(ctx, a.Signer); err != nil {
		return nil, err
	}
	account, err := a.credentials(ctx)
	if err != nil {
		return nil, err
	}
	for _, account.Name = range names {
		welcome, err := s.create(ctx, a, account)
		switch {
		case errors.Is(err, ErrEmailTaken):
			return nil, problem.New(http.StatusConflict, "That e-mail address has an account already. Sign in to it, or use another address.")
		case !errors.Is(err, ErrNameTaken) && !errors.Is(err, pod.ErrExists):
			return welcome, err
		}
	}
	return nil, problem.New(http.StatusConflict, "The name %q is taken. Choose another.", account.Name)
}

// admit makes the checks that cost nothing.
func (s *Service) admit(a Application) error {
	switch {
	case s.Policy == Closed:
		return problem.New(http.StatusForbidden, "This server takes no new accounts (--signup closed).")
	case s.Policy == ByInvite && strings.TrimSpace(a.Invite) == "":
		return problem.New(http.StatusForbidden, `Sign-up here is by invite. Ask the operator for one, and give it as "invite".`)
	case len(a.Keys) > maxKeys:
		return problem.New(http.StatusBadRequest, "Give at most %d keys; more can be added to the profile later.", maxKeys)
	case !s.Signups.Allow(a.From):
		return problem.New(http.StatusTooManyRequests, "Too many sign-ups from your address (--signups-per-hour). Try again later.").With("Retry-After", "600")
	}
	return nil
}

// names returns what to call the account, best first.
func (a Application) names() ([]pod.Name, error) {
	wishes := []string{strings.TrimSpace(a.Name)}
	if wishes[0] == "" {
		if a.Signer == nil {
			return nil, problem.New(http.StatusBadRequest, `Give the pod a "name", or sign the request with NIP-98 to have one made from your key.`)
		}
		wishes = []string{a.Signer.Npub()[:shortName], a.Signer.Npub()}
	}
	var names []pod.Name
	for _, wish := range wishes {
		name, err := pod.ParseName(wish)
		if err != nil {
			return nil, problem.New(http.StatusBadRequest, "The name cannot be used: %v.", strings.TrimSuffix(err.Error(), "."))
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
		return account, problem.New(http.StatusBadRequest, `Give both "email" and "password", or neither and sign the request with NIP-98.`)
	}
	account.Email = normalEmail(a.Email)
	if parsed, err := mail.ParseAddress(account.Email); err != nil || parsed.Address != account.Email || len(account.Email) > maxEmail {
		return account, problem.New(http.StatusBadRequest, `"email" must be an address such as name@example.org.`)
	}
	account.PasswordHash, err = hashPassword(ctx, a.Password)
	return account, err
}

func normalEmail(email string) string { return strings.ToLower(strings.TrimSpace(email)) }

func (s *Service) create(ctx context.Context, a Application, account Account) (*Welcome, error) {
	welcome := &Welcome{Name: account.Name.String(), WebID: s.Pods.WebID(account.Name), Pod: s.Pods.URL(account.Name)}
	keys := a.Keys
	if a.Signer != nil {
		key, err := webid.NostrKey(*a.Signer)
		if err != nil {
			return nil, err
		}
		keys = append([]webid.Key{key}, keys...)
	}
	profile, err := webid.New(webid.Details{ID: welcome.WebID, Name: welcome.Name, Storage: welcome.Pod, Keys: keys})
	if err != nil {
		return nil, err
	}
	bind := func(context.Context) error { return nil }
	if a.Signer != nil {
		if bind, err = s.prepareBinding(ctx, account.Name, *a.Signer); err != nil {
			return nil, err
		}
	}
	err = s.Store.Atomically(ctx, func(ctx context.Context) error {
		if err := s.spendInvite(ctx, a.Invite); err != nil {
			return err
		}
		if err := s.Store.Create(ctx, account); err != nil {
			return err
		}
		if err := bind(ctx); err != nil {
			return err
		}
		if account.PasswordHash != "" {
			if welcome.Token, err = s.issueToken(ctx, account.Name); err != nil {
				return err
			}
		}
		return s.Pods.Create(ctx, account.Name, profile)
	})
	if err != nil {
		return nil, err
	}
	return welcome, nil
}

func (s *Service) refuseSecondPod(ctx context.Context, signer *didresolver.Key) error {
	if signer == nil {
		return nil
	}
	earlier, err := s.ByKey(ctx, *signer)
	if earlier == nil {
		return err
	}
	return s.hasPod(earlier)
}
