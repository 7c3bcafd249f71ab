package signin

import (
	"context"
	"net/http"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

var (
	errSignInRequired = problem.New(http.StatusUnauthorized, "sign-in-required", "Sign in first.").With("WWW-Authenticate", "Nostr, Bearer")
	errSignInEnded    = problem.New(http.StatusUnauthorized, "sign-in-ended", "Your sign-in ended while this request was under way, so the change was not made. Sign in again.").
				With("WWW-Authenticate", "Nostr, Bearer")
	errNotAnOwner = problem.New(http.StatusForbidden, "not-an-owner",
		"These credentials manage no account here. Use the account's own Nostr key or password; a key that the operator added for you must name the account once.")
)

// Caller returns the account that a request may manage. It accepts the session cookie, a
// Bearer token that this server issued for a password, or NIP-98. The token of an app or a
// script manages no account, whatever its limit.
//
// It also returns the request with a context under which a write commits only if the
// credential still stands. Use that one from then on.
//
// A page names its account in the parameter "account". The cookie is shared by all tabs, so
// without that a page left open would act on whichever account signed in later.
func (h *Handler) Caller(r *http.Request) (account.Session, *http.Request, error) {
	agent, err := h.Auth.Authenticate(r, h.Site.URL.RequestURL(r))
	if err != nil {
		return account.Session{}, r, err
	}
	if key, signed := agent.Key(); signed {
		return h.callerWithKey(r, key)
	}
	find := h.cookieSession(r)
	if _, token, given := strings.Cut(r.Header.Get("Authorization"), " "); given {
		find = func(ctx context.Context) (*account.Session, error) {
			return h.Accounts.SessionOfToken(ctx, strings.TrimSpace(token))
		}
	}
	session, err := find(r.Context())
	if err != nil {
		return account.Session{}, r, err
	}
	if session == nil || session.Account == "" {
		return account.Session{}, r, refuseWithoutAccount(agent)
	}
	if named := r.URL.Query().Get("account"); named != "" && !strings.EqualFold(strings.TrimSpace(named), string(session.Account)) {
		return account.Session{}, r, accountChanged(string(session.Account))
	}
	return *session, whileFound(r, find), nil
}

func refuseWithoutAccount(agent bridge.Agent) error {
	if agent.Authenticated() {
		return errNotAnOwner
	}
	return errSignInRequired
}

// WhileSignedIn returns r with a context under which a write commits only if the browser's
// session has not ended.
func (h *Handler) WhileSignedIn(r *http.Request) *http.Request {
	return whileFound(r, h.cookieSession(r))
}

// sessionFinder returns nil once a session has ended.
type sessionFinder func(context.Context) (*account.Session, error)

func (h *Handler) cookieSession(r *http.Request) sessionFinder {
	cookie := h.Site.Cookie(r, sessionCookie)
	return func(ctx context.Context) (*account.Session, error) { return h.Accounts.SessionOf(ctx, cookie) }
}

func whileFound(r *http.Request, find sessionFinder) *http.Request {
	return r.WithContext(readset.Require(r.Context(), func(ctx context.Context) error {
		session, err := find(ctx)
		if session == nil && err == nil {
			return errSignInEnded
		}
		return err
	}))
}

// callerWithKey is Caller for a NIP-98 request. If the request names an account that the
// operator or an import has given the key, that counts as the holder's choice, and the key
// is linked to it.
func (h *Handler) callerWithKey(r *http.Request, key didresolver.Key) (session account.Session, _ *http.Request, err error) {
	if named := r.URL.Query().Get("account"); named == "" {
		session, err = h.Accounts.UseKey(r.Context(), key)
	} else if session.Account, err = parseName(named); err == nil {
		session, err = h.Accounts.Adopt(r.Context(), session.Account, key)
	}
	if err == nil && session.Account == "" {
		err = errNotAnOwner
	}
	if err != nil {
		return account.Session{}, r, err
	}
	return session, r.WithContext(h.Accounts.WhileSignsIn(r.Context(), session, errNotAnOwner)), nil
}

// accountChanged refuses a request from a page that was shown for someone other than who.
func accountChanged(who string) error {
	return problem.New(http.StatusConflict, "account-changed",
		"You are now signed in as %s, and this page was opened for someone else. Nothing was done. Reload the page.", who)
}
