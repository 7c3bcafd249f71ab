package signin

import (
	"cmp"
	"net/http"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/jsonbody"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
)

// finishSignIn gives the browser its cookie, and answers 204.
func (h *Handler) finishSignIn(w http.ResponseWriter, r *http.Request, session account.Session) error {
	err := h.Begin(w, r, session)
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}

// signer returns the key that signed r for url with NIP-98.
func (h *Handler) signer(w http.ResponseWriter, r *http.Request, url string) (didresolver.Key, error) {
	if err := h.Accounts.CountAttempt("key", ratelimit.Addr(r)); err != nil {
		return didresolver.Key{}, err
	}
	agent, err := h.Auth.Authenticate(r, url)
	if err != nil {
		return didresolver.Key{}, err
	}
	key, signed := agent.Key()
	if !signed {
		return key, problem.New(http.StatusUnauthorized, "sign-in-required", "Sign the request with NIP-98.").With("WWW-Authenticate", "Nostr")
	}
	_, err = jsonbody.Bytes(w, r)
	return key, err
}

func (h *Handler) signInWithKey(w http.ResponseWriter, r *http.Request) error {
	key, err := h.signer(w, r, h.Site.URL.RequestURL(r))
	if err != nil {
		return err
	}
	session, err := h.Accounts.UseKey(r.Context(), key)
	if err != nil {
		return err
	}
	return h.finishSignIn(w, r, session)
}

func (h *Handler) signInWithPassword(w http.ResponseWriter, r *http.Request) error {
	var form struct{ Email, Password string }
	if err := jsonbody.Read(w, r, &form); err != nil {
		return err
	}
	session, err := h.Accounts.LogIn(r.Context(), form.Email, form.Password, ratelimit.Addr(r))
	if err != nil {
		return err
	}
	return h.finishSignIn(w, r, session)
}

// pinnedSession is Session for a request that may say whom its page was shown for: an account in
// the parameter "account", or an npub in "key". It refuses the request if someone else has
// signed in since.
func (h *Handler) pinnedSession(r *http.Request) (*account.Session, error) {
	session, err := h.Session(r)
	if session == nil {
		return nil, err
	}
	var npub string
	if key, ok := session.Via.Key(); ok {
		npub = key.Npub()
	}
	for parameter, current := range map[string]string{"account": string(session.Account), "key": npub} {
		if shown := r.URL.Query().Get(parameter); shown != "" && shown != current {
			return nil, accountChanged(cmp.Or(string(session.Account), npub))
		}
	}
	return session, nil
}

// keyWithoutPod returns the key with which a browser has signed in, if that key has no pod
// yet. Otherwise it returns nil.
func (h *Handler) keyWithoutPod(r *http.Request) (*didresolver.Key, error) {
	// The form for a pod without a key must not pick up one that signed in from another tab.
	if r.URL.Query().Get("key") == "none" {
		return nil, nil
	}
	session, err := h.pinnedSession(r)
	if session == nil || session.Account != "" {
		return nil, err
	}
	key, _ := session.Via.Key()
	return &key, nil
}

var errSignInExpired = problem.New(http.StatusUnauthorized, "sign-in-ended", "Your sign-in has run out. Reload the page and sign in again.")

func (h *Handler) signUp(w http.ResponseWriter, r *http.Request) error {
	var form struct{ Name, Email, Password, Invite string }
	if err := jsonbody.Read(w, r, &form); err != nil {
		return err
	}
	key, err := h.keyWithoutPod(r)
	if err != nil {
		return err
	}
	if key == nil && form.Email == "" {
		return errSignInExpired
	}
	welcome, err := h.Accounts.SignUp(r.Context(), account.Application{
		Name: form.Name, Email: form.Email, Password: form.Password, Invite: form.Invite, Signer: key, From: ratelimit.Addr(r),
	})
	if err != nil {
		return err
	}
	return h.finishSignIn(w, r, welcome.Session)
}

func (h *Handler) adopt(w http.ResponseWriter, r *http.Request) error {
	var form struct{ Name string }
	if err := jsonbody.Read(w, r, &form); err != nil {
		return err
	}
	name, err := parseName(form.Name)
	if err != nil {
		return err
	}
	key, err := h.keyWithoutPod(r)
	if err != nil {
		return err
	}
	if key == nil {
		return errSignInExpired
	}
	session, err := h.Accounts.Adopt(r.Context(), name, *key)
	if err != nil {
		return err
	}
	return h.finishSignIn(w, r, session)
}

func (h *Handler) signOut(w http.ResponseWriter, r *http.Request) error {
	if _, err := h.pinnedSession(r); err != nil {
		return err
	}
	err := h.End(w, r)
	if err == nil {
		w.WriteHeader(http.StatusNoContent)
	}
	return err
}
