package accountapi_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/api/accountapi"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type request = servertest.Request

// fixture is a server on which Alice has a pod and has signed in with a browser.
type fixture struct {
	*testing.T
	server *servertest.Server
	cookie http.Header
}

func (f *fixture) post(r request) servertest.Response {
	f.Helper()
	r.Method = http.MethodPost
	return f.server.Do(f, r)
}

// signIn returns the cookie header of a browser that has signed in with key.
func (f *fixture) signIn(key *testkit.Key) http.Header {
	f.Helper()
	cookie, _, _ := strings.Cut(f.post(request{URL: "/idp/login/nostr", Key: key}).Want(http.StatusNoContent).Header.Get("Set-Cookie"), ";")
	return http.Header{"Cookie": {cookie}}
}

// withToken gets an access token for a client, and returns a function that adds it to requests.
func (f *fixture) withToken(client apps.Registration, form url.Values) func(request) request {
	f.Helper()
	holder := josetest.NewHolder()
	proof := func(method, path string) http.Header {
		path, _, _ = strings.Cut(path, "?")
		return http.Header{"Dpop": {holder.Proof(method, f.server.URL+path)}}
	}
	header := proof(http.MethodPost, "/idp/token")
	(&http.Request{Header: header}).SetBasicAuth(client.ID, client.Secret)
	var issued struct {
		Token string `json:"access_token"`
	}
	f.post(request{URL: "/idp/token", Type: "application/x-www-form-urlencoded", Body: form.Encode(), Header: header}).Want(http.StatusOK).Decode(&issued)
	return func(r request) request {
		r.Auth, r.Header = "DPoP "+issued.Token, proof(r.Method, r.URL)
		return r
	}
}

func (f *fixture) asScript(folder string) func(request) request {
	f.Helper()
	var script apps.Registration
	f.post(request{URL: "/.account/api/scripts", Body: `{"folder": "` + folder + `"}`, Header: f.cookie}).Want(http.StatusOK).Decode(&script)
	return f.withToken(script, url.Values{"grant_type": {"client_credentials"}})
}

func (f *fixture) asApp(folder string) func(request) request {
	f.Helper()
	const callback, verifier = "https://app.example/back", "a-verifier-of-at-least-forty-three-characters"
	var app apps.Registration
	f.post(request{URL: "/idp/reg", Body: `{"redirect_uris": ["` + callback + `"]}`}).Want(http.StatusCreated).Decode(&app)
	query := url.Values{
		"client_id": {app.ID}, "redirect_uri": {callback}, "response_type": {"code"},
		"code_challenge": {jose.Hash([]byte(verifier))}, "code_challenge_method": {"S256"},
	}
	back := f.post(request{URL: "/idp/consent?" + query.Encode(), Body: "account=alice&answer=allow&folder=" + folder, Header: f.cookie}).Want(http.StatusSeeOther)
	code := testkit.Must(url.Parse(back.Header.Get("Location"))).Query().Get("code")
	return f.withToken(app, url.Values{"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {callback}})
}

// The owner's routes and pages ignore ACLs, so the check of the caller is all that protects them.
func TestOnlyTheOwnerReachesTheOwnersRoutes(t *testing.T) {
	t.Parallel()
	f := &fixture{T: t, server: servertest.Start(t)}
	alice, stranger := new(testkit.NewKey(t)), new(testkit.NewKey(t))
	f.server.SignUp(t, "alice", alice)
	f.cookie = f.signIn(alice)
	strangersCookie := f.signIn(stranger)

	callers := map[string]struct {
		as      func(request) request
		isApp   bool
		refusal string
	}{
		"a limited app":                     {f.asApp("notes"), true, "not-an-owner"},
		"a limited script":                  {f.asScript("notes"), true, "not-an-owner"},
		"an app without a limit":            {f.asApp(""), true, "not-an-owner"},
		"a script without a limit":          {f.asScript(""), true, "not-an-owner"},
		"a key without an account":          {func(r request) request { r.Key = stranger; return r }, false, "not-an-owner"},
		"a key that names Alice's account":  {func(r request) request { r.Key, r.URL = stranger, r.URL+"&account=alice"; return r }, false, "key-not-in-profile"},
		"the cookie of a key without a pod": {func(r request) request { r.Header = strangersCookie; return r }, false, "sign-in-required"},
		"nobody":                            {func(r request) request { return r }, false, "sign-in-required"},
	}
	for name, caller := range callers {
		t.Run(name, func(t *testing.T) {
			if caller.isApp {
				// The token is good, so the refusals below are not for a faulty one.
				f.server.Do(t, caller.as(request{Method: http.MethodPut, URL: "/alice/notes/" + url.PathEscape(name), Type: "text/plain", Body: "a"})).Want(http.StatusCreated)
			}
			for _, route := range append(accountapi.OwnerRequests(), [2]string{http.MethodPut, "/idp/credentials"}) {
				var got problem.Error
				f.server.Do(t, caller.as(request{Method: route[0], URL: route[1] + "?path=/notes/a"})).Decode(&got)
				if string(got.Code) != caller.refusal {
					t.Errorf("%s: got %d %q, want %q", route, got.Status, got.Code, caller.refusal)
				}
			}
			for _, page := range []string{"/.account/", "/.account/files", "/.account/share"} {
				r := f.server.Do(t, caller.as(request{Method: http.MethodGet, URL: page + "?path=/private/"})).Want(http.StatusSeeOther)
				if to := r.Header.Get("Location"); !strings.HasPrefix(to, "/idp/nostr-login?") {
					t.Errorf("%s leads to %s, not to the sign-in page", page, to)
				}
			}
		})
	}
	f.server.Do(t, request{URL: "/.account/api/file?path=/private/", Key: alice}).Want(http.StatusOK)
}
