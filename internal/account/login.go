package account

import (
	"cmp"
	"context"
	"errors"
	"net/mail"
	"net/netip"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs"
)

const maxEmail = 254

var (
	errTooManyTries = fault.New(fault.RateLimited, "too-many-sign-ins", "Too many tries to sign in. Wait a minute.").
			WithSetting("--logins-per-minute").WithRetryAfter(time.Minute)
	errEmailTaken = fault.New(fault.Conflict, "email-taken", "That e-mail address has an account already. Sign in to it, or use another address.")
)

// CountAttempt counts one attempt of some kind, such as "passkey", from a client address.
// It refuses the attempt if the address has made too many.
func (s *Service) CountAttempt(kind string, from netip.Addr) error {
	if !s.Logins.Allow(kind + " " + from.String()) {
		return errTooManyTries
	}
	return nil
}

// LogIn checks an e-mail address and a password.
func (s *Service) LogIn(ctx context.Context, email, password string, from netip.Addr) (Session, error) {
	if err := s.CountAttempt("password", from); err != nil {
		return Session{}, err
	}
	email = normalEmail(email)
	if s.PasswordTries > 0 {
		// An e-mail address without an account counts too, or the limit would reveal which addresses have one.
		if allowed, err := s.Store.CountTry(ctx, HashOf(email), s.Now(), s.PasswordTries, time.Minute); !allowed {
			return Session{}, cmp.Or(err, error(errTooManyTries))
		}
	}
	account, err := s.Store.ByEmail(ctx, email)
	if err != nil {
		return Session{}, err
	}
	if account == nil {
		account = new(Account)
	}
	right, err := checkPassword(ctx, account.PasswordHash, password)
	if err == nil && !right {
		err = fault.New(fault.Unauthenticated, "wrong-password", "The e-mail address or the password is wrong. Check both, and try again.")
	}
	if err != nil {
		return Session{}, err
	}
	return Session{Account: account.Name, Via: viaPassword(account)}, nil
}

// LoginChange sets or replaces an account's password.
type LoginChange struct {
	// Email is the new address to sign in with. If it is empty, the old one stays.
	Email string `json:"email"`
	// Current is required only of a caller who signed in with the password.
	Current  string `json:"currentPassword"`
	Password string `json:"newPassword"`
}

// ChangeLogin sets the password, ends every sign-in that was made with the old one, and
// returns a session for the new one. A caller who signed in with a key or a passkey does
// not need the old password.
func (s *Service) ChangeLogin(ctx context.Context, by Session, change LoginChange, from netip.Addr) (Session, error) {
	old, err := s.ByName(ctx, by.Account)
	if err != nil {
		return Session{}, err
	}
	if by.Via == viaPassword(old) {
		_, err = s.LogIn(ctx, old.Email, change.Current, from)
	} else {
		err = s.CountAttempt("password", from)
	}
	if err != nil {
		return Session{}, err
	}
	if strings.TrimSpace(change.Email) == "" {
		change.Email = old.Email
	}
	account, err := accountWithPassword(ctx, change.Email, change.Password)
	if err != nil {
		return Session{}, err
	}
	account.Name = old.Name
	err = s.Store.Atomically(ctx, func(ctx context.Context) error {
		return errors.Join(s.Store.SetLogin(ctx, account), s.Store.EndSignIns(ctx, old.Name, viaPassword(old)))
	})
	if errors.Is(err, ErrEmailTaken) {
		err = errEmailTaken
	}
	return Session{Account: account.Name, Via: viaPassword(&account)}, err
}

func accountWithPassword(ctx context.Context, email, password string) (account Account, err error) {
	account.Email = normalEmail(email)
	if parsed, err := mail.ParseAddress(account.Email); err != nil || parsed.Address != account.Email || len(account.Email) > maxEmail {
		return account, fault.New(fault.Invalid, "bad-email", `"email" must be an address such as name@example.org.`)
	}
	account.PasswordHash, err = hashPassword(ctx, password)
	return account, err
}

func normalEmail(email string) string { return strings.ToLower(strings.TrimSpace(email)) }

// ByName returns an account, or a fault.NotFound refusal if there is none.
func (s *Service) ByName(ctx context.Context, name podfs.Name) (*Account, error) {
	account, err := s.Store.ByName(ctx, name)
	if account == nil && err == nil {
		err = fault.New(fault.NotFound, "no-such-account", "There is no account named %q.", name)
	}
	return account, err
}
