// Package signin implements every way in which a browser signs in, and its session cookie.
// The cookie is accepted by the server's own pages, and never at a pod's URLs. Other front
// ends use this package to learn who is calling.
package signin

import (
	"embed"
	"net/http"
	"net/url"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/remotesigner"
	"github.com/nostrpod/nostrpod/internal/base/readset"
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
	return h.cookieSession(r)(r.Context())
}

// Begin signs the browser in. It always makes a new session, so that an attacker cannot
// plant a known cookie beforehand. The request's own sign-in may have just ended, as when it
// has changed the password.
func (h *Handler) Begin(w http.ResponseWriter, r *http.Request, session account.Session) error {
	if err := h.endSession(r); err != nil {
		return err
	}
	secret, err := h.Accounts.StartSession(readset.Waive(r.Context()), session)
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
	return h.Accounts.Store.EndSession(readset.Waive(r.Context()), account.HashOf(secret))
}

// Require sends the browser to sign in, and then back to path.
func Require(w http.ResponseWriter, r *http.Request, path string, query url.Values) {
	if query == nil {
		query = url.Values{}
	}
	query.Set("return", path)
	http.Redirect(w, r, loginPath+"?"+query.Encode(), http.StatusSeeOther)
}

func parseName(text string) (podfs.Name, error) {
	name, err := podfs.ParseName(text)
	if err != nil {
		return "", problem.New(http.StatusBadRequest, "bad-name", "That is no pod's name: %v.", err)
	}
	return name, nil
}
