// Package signin implements every way in which a browser signs in, and its session cookie.
// The cookie is accepted by the server's own pages, and never at a pod's URLs. Other front
// ends use this package to learn who is calling.
package signin

import (
	"embed"
	"net/http"
	"net/url"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/remotesigner"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/web"
)

const (
	loginPath                = "/idp/nostr-login"
	sessionCookie web.Cookie = "session"
)

//go:embed *.html
var templates embed.FS

// Handler signs browsers in and out.
type Handler struct {
	Site       web.Site
	Accounts   *account.Service
	Auth       *bridge.Authenticator
	Resolver   *didresolver.Resolver
	Challenges Challenges
	Passkeys   *Passkeys
	Signers    *remotesigner.Client
}

// Mount adds the routes.
func (h *Handler) Mount(mux *http.ServeMux) {
	mux.Handle(loginPath, h.Site.Route(endpoint.Page{http.MethodGet: h.page}))
	for path, answer := range map[string]endpoint.Func{
		"/idp/login/nostr":           h.signInWithKey,
		"/idp/login/password":        h.signInWithPassword,
		"/idp/login/passkey/options": h.passkeyOptions,
		"/idp/login/passkey":         h.signInWithPasskey,
		"/idp/login/nip97":           h.offerChallenge,
		"/idp/login/nip97/poll":      h.pollChallenge,
		"/idp/login/signup":          h.signUp,
		"/idp/login/adopt":           h.adopt,
		"/idp/login/end":             h.signOut,
		"/idp/signer/connect":        h.connectSigner,
		"/idp/signer/sign":           h.requestSignature,
	} {
		mux.Handle(path, h.Site.Route(endpoint.Page{http.MethodPost: answer}))
	}
	mux.Handle(nip97Path, endpoint.API{http.MethodPost: h.answerChallenge})
}

// Session returns who the browser is, or nil. It may be a key without an account.
func (h *Handler) Session(r *http.Request) (*account.Session, error) {
	return h.Accounts.SessionOf(r.Context(), h.Site.Cookie(r, sessionCookie))
}

// Begin signs the browser in. It always makes a new session, so that an attacker cannot
// plant a known cookie beforehand.
func (h *Handler) Begin(w http.ResponseWriter, r *http.Request, session account.Session) error {
	if err := h.endSession(r); err != nil {
		return err
	}
	secret, err := h.Accounts.StartSession(r.Context(), session)
	if err == nil {
		h.Site.SetCookie(w, sessionCookie, secret, account.SessionLifetime)
	}
	return err
}

// End signs the browser out.
func (h *Handler) End(w http.ResponseWriter, r *http.Request) error {
	h.Site.SetCookie(w, sessionCookie, "", 0)
	return h.endSession(r)
}

func (h *Handler) endSession(r *http.Request) error {
	secret := h.Site.Cookie(r, sessionCookie)
	if secret == "" {
		return nil
	}
	return h.Accounts.Store.EndSession(r.Context(), account.HashOf(secret))
}

// Require sends the browser to sign in, and then back to path.
func Require(w http.ResponseWriter, r *http.Request, path string, query url.Values) {
	if query == nil {
		query = url.Values{}
	}
	query.Set("return", path)
	http.Redirect(w, r, loginPath+"?"+query.Encode(), http.StatusSeeOther)
}

// Caller returns the account that a request may manage. It accepts the session cookie, a
// Bearer token that this server issued for a password, or NIP-98. The token of an app or a
// script manages no account, whatever its limit.
//
// A page names its account in the parameter "account". The cookie is shared by all tabs, so
// without that a page left open would act on whichever account signed in later.
func (h *Handler) Caller(r *http.Request) (account.Session, error) {
	agent, err := h.Auth.Authenticate(r, h.Site.URL.RequestURL(r))
	if err != nil {
		return account.Session{}, err
	}
	var session *account.Session
	if key, signed := agent.Key(); signed {
		session, err = h.sessionOfKey(r, key)
	} else if _, token, given := strings.Cut(r.Header.Get("Authorization"), " "); given {
		session, err = h.Accounts.SessionOfToken(r.Context(), strings.TrimSpace(token))
	} else {
		session, err = h.Session(r)
	}
	named := r.URL.Query().Get("account")
	switch {
	case err != nil:
		return account.Session{}, err
	case session != nil && session.Account != "":
		if _, signed := agent.Key(); !signed && named != "" && named != string(session.Account) {
			return account.Session{}, accountChanged(string(session.Account))
		}
		return *session, nil
	case agent.Authenticated():
		return account.Session{}, problem.New(http.StatusForbidden, "not-an-owner",
			"These credentials manage no account here. Use the account's own Nostr key or password; a key that was added for you must name the account once.")
	}
	return account.Session{}, problem.New(http.StatusUnauthorized, "sign-in-required", "Sign in first.").With("WWW-Authenticate", "Nostr, Bearer")
}

// accountChanged refuses a request from a page that was shown for someone other than who.
func accountChanged(who string) error {
	return problem.New(http.StatusConflict, "account-changed",
		"You are now signed in as %s, and this page was opened for someone else. Nothing was done. Reload the page.", who)
}

// sessionOfKey returns the session for a NIP-98 request. If the request names an account
// whose profile lists the key, that counts as the holder's choice, and the key is linked
// to it.
func (h *Handler) sessionOfKey(r *http.Request, key didresolver.Key) (*account.Session, error) {
	named := r.URL.Query().Get("account")
	if named == "" {
		session, err := h.Accounts.UseKey(r.Context(), key)
		return &session, err
	}
	name, err := parseName(named)
	if err != nil {
		return nil, err
	}
	session := account.Session{Account: name, Via: account.ViaKey(key)}
	if valid, err := h.Accounts.SignsIn(r.Context(), name, session.Via); valid || err != nil {
		return &session, err
	}
	session, err = h.Accounts.Adopt(r.Context(), name, key)
	return &session, err
}

func parseName(text string) (podfs.Name, error) {
	name, err := podfs.ParseName(text)
	if err != nil {
		return "", problem.New(http.StatusBadRequest, "bad-name", "That is no pod's name: %v.", err)
	}
	return name, nil
}
