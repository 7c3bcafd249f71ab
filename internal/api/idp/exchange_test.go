package idp_test

import (
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func (f *flow) selfSigned(audience string) string {
	me, now := string(f.user.WebID), jose.DateOf(time.Now())
	claims := jose.Claims{Subject: me, Issuer: me, ClientID: me, Audience: jose.Audience{audience}, IssuedAt: now, Expires: now + 60}
	return testkit.Must(jose.Sign(f.key.ECDSA(), jose.Header{KeyID: "nostr-key-1"}, claims))
}

func (f *flow) exchange(resource, token string, kind bridge.TokenType) request {
	r := f.tokenRequest(url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "resource": {resource}, "subject_token": {token}, "subject_token_type": {string(kind)},
	})
	r.Auth = ""
	return r
}

func TestAnLWSClientFindsItsWayFromA401(t *testing.T) {
	for _, layout := range [][]string{nil, {"--subdomains"}} {
		f := newFlow(t, layout...)
		challenge := f.server.Do(t, request{URL: f.user.Pod + "private/"}).Want(http.StatusUnauthorized).Header.Get("WWW-Authenticate")
		found := regexp.MustCompile(`Bearer realm="(.*?)", as_uri="(.*?)"`).FindStringSubmatch(challenge)
		if found == nil || !strings.HasPrefix(f.user.Pod, found[1]) {
			t.Fatalf("the challenge is %s", challenge)
		}
		realm, authorizationServer := found[1], found[2]
		f.server.Do(t, request{URL: authorizationServer + "/.well-known/lws-configuration"}).Want(http.StatusOK, f.server.URL+"/idp/token", "token-exchange")

		issued := f.get(f.exchange(realm, f.selfSigned(authorizationServer), bridge.SelfSignedJWT))
		if links := f.read(issued.Access, issued.Type).Want(http.StatusOK).Header.Values("Link"); !strings.Contains(strings.Join(links, ""), "lws#storageDescription") {
			t.Errorf("the links are %v", links)
		}
		f.read(issued.Access).Want(http.StatusUnauthorized)

		f.post(request{URL: "/.account/api/keys/revoke", Key: f.key, Body: `{"key": "nostr-key-1", "force": true}`}).Want(http.StatusNoContent)
		f.read(issued.Access, "Bearer").WantProblem(http.StatusUnauthorized, "key-unusable", "revoked")
	}
}

func TestAnExchangedTokenIsForOneStorage(t *testing.T) {
	f := newFlow(t)
	credential, other := f.selfSigned(f.server.URL), f.server.SignUp(t, "al", nil)
	f.read(f.get(f.exchange(f.user.Pod, credential, bridge.SelfSignedJWT)).Access, "Bearer").Want(http.StatusOK)
	f.read(f.get(f.exchange(strings.TrimSuffix(other.Pod, "/"), credential, bridge.SelfSignedJWT)).Access, "Bearer").WantProblem(http.StatusUnauthorized, "wrong-audience")
	for _, unknown := range []string{"", "https://other.example/", f.server.URL + "/nobody/", f.user.Pod + "private/"} {
		f.post(f.exchange(unknown, credential, bridge.SelfSignedJWT)).Want(http.StatusBadRequest, "invalid_target")
	}
}

func TestWhatCanBeExchanged(t *testing.T) {
	f := newFlow(t)
	issued := f.tokens()
	exchanged := f.get(f.exchange(f.user.Pod, issued.ID, bridge.IDToken)).Access
	f.read(exchanged, "Bearer").Want(http.StatusOK)

	unproven := f.exchange(f.user.Pod, issued.ID, bridge.IDToken)
	unproven.Header = nil
	for _, r := range []request{
		unproven,
		f.exchange(f.user.Pod, issued.ID, bridge.SelfSignedJWT),
		f.exchange(f.user.Pod, issued.Access, bridge.IDToken),
		f.exchange(f.user.Pod, exchanged, bridge.IDToken),
		f.exchange(f.user.Pod, exchanged, bridge.SelfSignedJWT),
		f.exchange(f.user.Pod, f.selfSigned(f.server.URL), bridge.IDToken),
		f.exchange(f.user.Pod, f.selfSigned("https://other.example"), bridge.SelfSignedJWT),
		f.exchange(f.user.Pod, f.selfSigned(f.server.URL), "unknown"),
	} {
		f.post(r).Want(http.StatusBadRequest, "invalid_request")
	}

	f.post(request{URL: "/.account/api/apps/remove", Key: f.key, Body: `{"client": "` + f.app.ID + `"}`}).Want(http.StatusNoContent)
	f.read(exchanged, "Bearer").WantProblem(http.StatusUnauthorized, "sign-in-ended")
}

func TestACLConditionsSeeTheIssuerAndClientOfAnExchangedToken(t *testing.T) {
	f := newFlow(t)
	require := func(condition string) {
		f.server.Do(t, request{Method: http.MethodPut, URL: f.user.Pod + "private/.acl", Key: f.key, Type: "text/turtle", Body: `@prefix : <http://www.w3.org/ns/auth/acl#> .
			[] a :Authorization; :agent <../profile/card#me>; :accessTo <./>; :mode :Read; :condition [ ` + condition + ` ] .`}).Want(http.StatusNoContent)
	}
	issued, selfSigned := f.tokens(), f.selfSigned(f.server.URL)
	fromApp, fromKey := f.get(f.exchange(f.user.Pod, issued.ID, bridge.IDToken)).Access, f.get(f.exchange(f.user.Pod, selfSigned, bridge.SelfSignedJWT)).Access
	for condition, want := range map[string]struct{ app, key int }{
		"a :IssuerCondition; :issuer <" + f.server.URL + ">":         {http.StatusOK, http.StatusForbidden},
		"a :IssuerCondition; :issuer <" + string(f.user.WebID) + ">": {http.StatusForbidden, http.StatusOK},
		"a :ClientCondition; :client <" + string(f.user.WebID) + ">": {http.StatusForbidden, http.StatusOK},
		"a :ClientCondition; :client <https://other.example/id>":     {http.StatusForbidden, http.StatusForbidden},
	} {
		require(condition)
		f.read(issued.Access).Want(want.app)
		f.read(fromApp, "Bearer").Want(want.app)
		f.read(selfSigned, "Bearer").Want(want.key)
		f.read(fromKey, "Bearer").Want(want.key)
		f.server.Do(t, request{URL: f.user.Pod + "private/", Key: f.key}).Want(http.StatusForbidden)
	}
}
