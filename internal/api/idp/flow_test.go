package idp_test

import (
	"cmp"
	"encoding/base64"
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	callback = "https://app.example/back?from=login"
	verifier = "a-verifier-of-at-least-forty-three-characters"
	formType = "application/x-www-form-urlencoded"
)

type request = servertest.Request

// flow is a user with a pod and a browser, and an app that has registered.
type flow struct {
	*testing.T
	server *servertest.Server
	key    *testkit.Key
	user   account.Welcome
	cookie string
	app    apps.Registration
	holder josetest.Holder
}

type tokens struct {
	Access  string `json:"access_token"`
	Type    string `json:"token_type"`
	ID      string `json:"id_token"`
	Refresh string `json:"refresh_token"`
}

func newFlow(t *testing.T, args ...string) *flow {
	t.Helper()
	f := &flow{T: t, server: servertest.Start(t, args...), key: new(testkit.NewKey(t)), holder: josetest.NewHolder()}
	f.user = f.server.SignUp(t, "alice", f.key)
	f.signIn(request{URL: "/idp/login/nostr", Key: f.key})
	f.register(`{"redirect_uris": ["` + callback + `", "https://second.example/"]}`).Want(http.StatusCreated).Decode(&f.app)
	return f
}

func (f *flow) post(r request) servertest.Response {
	f.Helper()
	r.Method = http.MethodPost
	return f.server.Do(f, r)
}

func (f *flow) signIn(r request) {
	f.Helper()
	f.cookie, _, _ = strings.Cut(f.post(r).Want(http.StatusNoContent).Header.Get("Set-Cookie"), ";")
}

func (f *flow) register(metadata string) servertest.Response {
	f.Helper()
	return f.post(request{URL: "/idp/reg", Type: "application/json", Body: metadata})
}

// browse sends a request with the browser's cookie.
func (f *flow) browse(r request) servertest.Response {
	f.Helper()
	if r.Header == nil {
		r.Header = http.Header{}
	}
	r.Header.Set("Cookie", f.cookie)
	return f.server.Do(f, r)
}

// with sets each pair of a name and a value, and returns the encoded values.
func with(values url.Values, pairs ...string) string {
	for i := 0; i < len(pairs); i += 2 {
		values.Set(pairs[i], pairs[i+1])
	}
	return values.Encode()
}

func (f *flow) query(pairs ...string) string {
	return "?" + with(url.Values{
		"client_id": {f.app.ID}, "redirect_uri": {callback}, "response_type": {"code"}, "state": {"s"}, "scope": {"openid profile offline_access webid"},
		"code_challenge": {jose.Hash([]byte(verifier))}, "code_challenge_method": {"S256"},
	}, pairs...)
}

func (f *flow) consent(answer string, pairs ...string) request {
	return request{Method: http.MethodPost, URL: "/idp/consent" + f.query(pairs...), Type: formType, Body: "account=alice&answer=" + answer}
}

// sentBack returns the parameters with which the browser goes to the app.
func (f *flow) sentBack(r servertest.Response) url.Values {
	f.Helper()
	location := r.Want(http.StatusSeeOther).Header.Get("Location")
	values := testkit.Must(url.Parse(location)).Query()
	if !strings.HasPrefix(location, "https://app.example/back?") || values.Get("iss") != f.server.URL || values.Get("state") != "s" {
		f.Fatalf("the browser is sent to %s", location)
	}
	return values
}

func (f *flow) code() string {
	f.Helper()
	return f.sentBack(f.browse(f.consent("allow"))).Get("code")
}

func (f *flow) tokenRequest(values url.Values, pairs ...string) request {
	r := request{Method: http.MethodPost, URL: "/idp/token", Type: formType, Header: http.Header{"Dpop": {f.holder.Proof(http.MethodPost, f.server.URL+"/idp/token")}}}
	if f.app.Secret == "" {
		values.Set("client_id", f.app.ID)
	} else {
		r.Auth = "Basic " + base64.StdEncoding.EncodeToString([]byte(f.app.ID+":"+f.app.Secret))
	}
	r.Body = with(values, pairs...)
	return r
}

func (f *flow) redemption(code string, pairs ...string) request {
	return f.tokenRequest(url.Values{"grant_type": {"authorization_code"}, "code": {code}, "code_verifier": {verifier}, "redirect_uri": {callback}}, pairs...)
}

func (f *flow) refreshing(token string) request {
	return f.tokenRequest(url.Values{"grant_type": {"refresh_token"}, "refresh_token": {token}})
}

func (f *flow) get(r request) (t tokens) {
	f.Helper()
	f.post(r).Want(http.StatusOK).Decode(&t)
	return t
}

func (f *flow) tokens() tokens {
	f.Helper()
	return f.get(f.redemption(f.code()))
}

// read asks for the user's private folder. It sends the token as DPoP unless another scheme is given.
func (f *flow) read(token string, scheme ...string) servertest.Response {
	f.Helper()
	target := f.user.Pod + "private/"
	return f.server.Do(f, request{URL: target, Auth: cmp.Or(strings.Join(scheme, ""), "DPoP") + " " + token, Header: http.Header{"Dpop": {f.holder.Proof(http.MethodGet, target)}}})
}
