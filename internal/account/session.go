package account

import (
	"context"
	"encoding/hex"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	// The prefixes keep one kind of secret from being used as the other, and
	// let a scanner recognise a leaked token.
	tokenPrefix, cookiePrefix = "nostrpod_", "session_"

	// SessionLifetime is how long a browser stays signed in.
	SessionLifetime = 14 * 24 * time.Hour
	// podlessLifetime is how long someone who signed in with a key that has no pod can take to create one.
	podlessLifetime = 30 * time.Minute
)

// Via names the credential with which a sign-in began. The sign-in lasts only
// while that credential is still the account's.
type Via string

// viaUnknown marks a consent from storage format 1 whose credential is not recorded. It
// ends when any credential does.
const viaUnknown Via = ""

// ViaKey names a Nostr key.
func ViaKey(key didresolver.Key) Via { return Via("nostr:" + key.Hex()) }

func viaPasskey(id []byte) Via { return Via("passkey:" + hex.EncodeToString(id)) }

// viaPassword is derived from the password's hash, so a new password invalidates the old one's sessions.
func viaPassword(a *Account) Via {
	digest := HashOf(a.PasswordHash)
	return Via("password:" + hex.EncodeToString(digest[:8]))
}

func (v Via) isPasskey() bool { return strings.HasPrefix(string(v), "passkey:") }

// IsPassword reports whether v names a password.
func (v Via) IsPassword() bool { return strings.HasPrefix(string(v), "password:") }

// Key returns the Nostr key that v names, if it names one.
func (v Via) Key() (didresolver.Key, bool) { return jose.NostrKeyAfter("nostr:", string(v)) }

// Session is somebody who has proven a credential.
type Session struct {
	// Account is "" for a Nostr key that has no pod yet.
	Account podfs.Name
	Via     Via
	// These are Unix times.
	Created, Expires int64
}

type sessionStore interface {
	AddSession(ctx context.Context, hash Hash, s Session) error
	Session(ctx context.Context, hash Hash) (*Session, error)
	EndSession(ctx context.Context, hash Hash) error
	// EndSignIns deletes the sessions, the apps' grants and the consents that were made with a credential.
	EndSignIns(ctx context.Context, name podfs.Name, via Via) error
}

// SignsIn reports whether the credential via still signs in to the account. It reads the
// profile, so removing a key there in any way ends the sign-ins made with it.
func (s *Service) SignsIn(ctx context.Context, name podfs.Name, via Via) (bool, error) {
	if key, ok := via.Key(); ok {
		return s.keySignsIn(ctx, name, key)
	}
	if digits, ok := strings.CutPrefix(string(via), "passkey:"); ok {
		id, _ := hex.DecodeString(digits) // Bad hex matches no passkey.
		passkey, err := s.Passkey(ctx, id)
		return passkey != nil && passkey.Account == name, err
	}
	account, err := s.Store.ByName(ctx, name)
	return account != nil && account.PasswordHash != "" && via == viaPassword(account), err
}

// WhileSignsIn returns a context under which a write commits only if the session's credential
// still signs in to its account. Otherwise the write fails with refusal.
func (s *Service) WhileSignsIn(ctx context.Context, session Session, refusal error) context.Context {
	return readset.Require(ctx, func(ctx context.Context) error {
		valid, err := s.SignsIn(ctx, session.Account, session.Via)
		if !valid && err == nil {
			return refusal
		}
		return err
	})
}

func (s *Service) addSession(ctx context.Context, prefix string, session Session, lifetime time.Duration) (string, error) {
	secret, hash := newSecret(prefix)
	session.Created, session.Expires = s.Now().Unix(), s.Now().Add(lifetime).Unix()
	return secret, s.Store.AddSession(ctx, hash, session)
}

func (s *Service) findSession(ctx context.Context, prefix, secret string) (*Session, error) {
	if !strings.HasPrefix(secret, prefix) {
		return nil, nil
	}
	session, err := s.Store.Session(ctx, HashOf(secret))
	if session == nil || session.Expires <= s.Now().Unix() {
		return nil, err
	}
	if session.Account == "" {
		return session, nil
	}
	if valid, err := s.SignsIn(ctx, session.Account, session.Via); !valid {
		return nil, err
	}
	return session, nil
}

// StartSession returns the secret for a browser's cookie.
func (s *Service) StartSession(ctx context.Context, session Session) (string, error) {
	if session.Account == "" {
		return s.addSession(ctx, cookiePrefix, session, podlessLifetime)
	}
	return s.addSession(ctx, cookiePrefix, session, SessionLifetime)
}

// SessionOf returns the session of a cookie, or nil if it has ended.
func (s *Service) SessionOf(ctx context.Context, cookie string) (*Session, error) {
	return s.findSession(ctx, cookiePrefix, cookie)
}

// IssueToken returns a Bearer token that lasts for TokenLifetime.
func (s *Service) IssueToken(ctx context.Context, session Session) (string, error) {
	return s.addSession(ctx, tokenPrefix, session, s.TokenLifetime)
}

// SessionOfToken is SessionOf for a Bearer token.
func (s *Service) SessionOfToken(ctx context.Context, token string) (*Session, error) {
	return s.findSession(ctx, tokenPrefix, token)
}

// Owner returns the WebID that a Bearer token stands for, or "".
func (s *Service) Owner(ctx context.Context, token string) (webid.ID, error) {
	session, err := s.SessionOfToken(ctx, token)
	if session == nil {
		return "", err
	}
	return s.Pods.WebID(session.Account), nil
}
