package account

import (
	"context"
	"net/http"
	"net/netip"

	"github.com/nostrpod/nostrpod/internal/problem"
	"github.com/nostrpod/nostrpod/pod"
	"github.com/nostrpod/nostrpod/webid"
)

// tokenPrefix lets a scanner recognise a leaked token.
const tokenPrefix = "nostrpod_"

// LogIn returns the account with that e-mail address and password.
func (s *Service) LogIn(ctx context.Context, email, password string, from netip.Addr) (*Account, error) {
	email = normalEmail(email)
	// An address has no "@", so the two kinds of key cannot meet.
	if !s.Logins.Allow(from.String()) || !s.Logins.Allow("@"+email[:min(len(email), maxEmail)]) {
		return nil, problem.New(http.StatusTooManyRequests, "Too many tries (--logins-per-minute). Wait a minute.").With("Retry-After", "60")
	}
	account, err := s.Store.ByEmail(ctx, email)
	if err != nil {
		return nil, err
	}
	var stored string
	if account != nil {
		stored = account.PasswordHash
	}
	right, err := checkPassword(ctx, stored, password)
	if err == nil && !right {
		err = problem.New(http.StatusUnauthorized, "The e-mail address or the password is wrong.")
	}
	if err != nil {
		return nil, err
	}
	return account, nil
}

func (s *Service) issueToken(ctx context.Context, name pod.Name) (string, error) {
	token, hash := newSecret(tokenPrefix)
	return token, s.Store.AddToken(ctx, name, hash, s.Now().Add(s.TokenLifetime))
}

// Owner returns the WebID that a Bearer token stands for, or "".
func (s *Service) Owner(ctx context.Context, token string) (webid.ID, error) {
	account, err := s.Store.ByToken(ctx, hashOf(token), s.Now())
	if account == nil {
		return "", err
	}
	return s.Pods.WebID(account.Name), nil
}
