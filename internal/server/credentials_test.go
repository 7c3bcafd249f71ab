package server_test

import (
	"crypto/rand"
	"crypto/rsa"
	"crypto/tls"
	"crypto/x509"
	"fmt"
	"net"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

// selfIssued is the Authorization header of a self-signed JWT.
func selfIssued(key *testkit.Key, id webid.ID, audience string) string {
	me, now := string(id), jose.DateOf(time.Now())
	claims := jose.Claims{Subject: me, Issuer: me, ClientID: me, Audience: jose.Audience{audience}, IssuedAt: now, Expires: now + 60}
	return "Bearer " + testkit.Must(jose.Sign(key.ECDSA(), jose.Header{KeyID: "nostr-key-1"}, claims))
}

// withUnverifiedToken is a GET with a valid DPoP proof, and an access token that
// names issuer but is not signed by it.
func withUnverifiedToken(id webid.ID, issuer, target string) request {
	holder, now := josetest.NewHolder(), jose.DateOf(time.Now())
	token := testkit.Must(jose.Sign(holder.Key, jose.Header{Type: "at+jwt"}, jose.Claims{
		Issuer: issuer, WebID: string(id), Audience: jose.Audience{"solid"}, IssuedAt: now, Expires: now + 60,
		Confirmation: &jose.Confirmation{Thumbprint: jose.Thumbprint(holder.Key.Public())},
	}))
	return request{URL: target, Auth: "DPoP " + token, Header: http.Header{"Dpop": {holder.Proof(http.MethodGet, target)}}}
}

// withWebIDHint is a GET signed by a new key, with id in its "webid" tag.
func withWebIDHint(t *testing.T, target, id string) request {
	t.Helper()
	return request{URL: target, Auth: testkit.Must(nip98.Sign(newKey(t).Secret, http.MethodGet, target, nil, nostr.Tag{"webid", id}))}
}

// putPublicACL lets everyone read a folder, and lets those that writers names write there.
func putPublicACL(folder string, key *testkit.Key, writers string) request {
	return request{Method: http.MethodPut, URL: folder + ".acl", Type: "text/turtle", Key: key, Body: `@prefix : <http://www.w3.org/ns/auth/acl#>.
		[] a :Authorization; :accessTo <./>; :mode :Read; :agentClass <http://xmlns.com/foaf/0.1/Agent>.
		[] a :Authorization; :accessTo <./>; :mode :Write; ` + writers + "."}
}

func TestAJWTForAnotherSiteIsRefusedUnderItsHost(t *testing.T) {
	s, key := servertest.Start(t, "--url", "https://pods.example", "--signup", "open", "--trusted-proxy", "127.0.0.1"), newKey(t)
	alice := s.SignUp(t, "alice", key)
	const elsewhere = "https://other.example/alice/private/"
	s.Do(t, request{URL: alice.Pod + "private/", Auth: selfIssued(key, alice.WebID, s.URL)}).Want(http.StatusOK)
	for code, r := range map[fault.Code]request{
		"wrong-audience": {URL: elsewhere, Auth: selfIssued(key, alice.WebID, "https://other.example"), Header: http.Header{}},
		"wrong-url":      withUnverifiedToken(alice.WebID, s.URL, elsewhere),
	} {
		r.Header.Set("X-Forwarded-Host", "other.example")
		r.Header.Set("Forwarded", "host=other.example;proto=https")
		s.Do(t, r).WantProblem(http.StatusUnauthorized, code, "https://other.example").WantSetting("--url")
	}
}

func TestTwoInstallationsShareNoSecret(t *testing.T) {
	const site = "https://pods.example"
	one, other := servertest.Start(t, "--url", site, "--signup", "open"), servertest.Start(t, "--url", site, "--signup", "open")
	token := one.SignUp(t, "alice", nil).Token
	other.SignUp(t, "alice", nil)
	private := request{URL: "/alice/private/", Auth: "Bearer " + token}
	one.Do(t, private).Want(http.StatusOK)
	other.Do(t, private).WantProblem(http.StatusUnauthorized, "token-unknown")

	var discovery struct {
		Keys string `json:"jwks_uri"`
	}
	one.Do(t, request{URL: "/.well-known/openid-configuration"}).Want(http.StatusOK).Decode(&discovery)
	var first, second struct{ Keys []struct{ X, N string } }
	one.Do(t, request{URL: discovery.Keys}).Want(http.StatusOK).Decode(&first)
	other.Do(t, request{URL: discovery.Keys}).Want(http.StatusOK).Decode(&second)
	if first.Keys[0] == second.Keys[0] {
		t.Error("both sign with one key")
	}
}

// The host is a loopback listener of the test's own, which a public server must not reach.
func TestEveryURLInACredentialGoesThroughTheGuard(t *testing.T) {
	inside := httptest.NewUnstartedServer(http.NotFoundHandler())
	inside.Config.ConnState = func(net.Conn, http.ConnState) { t.Error("the host was reached") }
	inside.StartTLS()
	defer inside.Close()
	const refusal = "public address"
	s, key := servertest.Start(t, "--url", "https://pods.example", "--signup", "open"), newKey(t)
	alice, hidden := s.SignUp(t, "alice", key), webid.ID(inside.URL+"/card#me")
	private := alice.Pod + "private/"

	s.Do(t, request{URL: private, Auth: selfIssued(key, hidden, s.URL)}).WantProblem(http.StatusUnauthorized, "bad-credentials", refusal)
	s.Do(t, withUnverifiedToken(hidden, s.URL, private)).WantProblem(http.StatusUnauthorized, "bad-credentials", refusal)
	s.Do(t, patchProfile(alice, key, "INSERT DATA { <#me> <http://www.w3.org/ns/solid/terms#oidcIssuer> <"+inside.URL+"> }")).Want(http.StatusNoContent)
	s.Do(t, withUnverifiedToken(alice.WebID, inside.URL, private)).WantProblem(http.StatusUnauthorized, "bad-credentials", refusal)
	s.Do(t, withWebIDHint(t, private, inside.URL+"/hint#me")).Want(http.StatusForbidden)
	s.Publish(t, claim(t, key, webid.ID(inside.URL+"/claim#me")))
	s.Do(t, request{URL: "/.links/" + key.Hex()}).Want(http.StatusOK, refusal)
	s.Do(t, request{URL: "/idp/auth?response_type=code&client_id=" + url.QueryEscape(inside.URL+"/app")}).WantProblem(http.StatusBadRequest, "bad-client", refusal)
	s.Do(t, putPublicACL(private, key, ":agentGroup <"+inside.URL+"/group#it>")).Want(http.StatusNoContent)
	s.Do(t, request{Method: http.MethodPost, URL: private, Type: "text/plain", Key: newKey(t)}).Want(http.StatusForbidden)

	auth := bridge.New(bridge.Options{URL: s.URL, Profiles: webid.NewLoader(webid.LoaderOptions{}), Schemes: []bridge.Scheme{bridge.WebIDTLS}})
	r := httptest.NewRequest(http.MethodGet, private, nil)
	r.TLS = &tls.ConnectionState{PeerCertificates: []*x509.Certificate{selfSigned(testkit.Must(rsa.GenerateKey(rand.Reader, 2048)), string(hidden)).Leaf}}
	_, err := auth.Authenticate(r, private)
	testkit.WantError(t, err, refusal)
}

func TestFreshKeysCauseOnlySoManyFetches(t *testing.T) {
	var fetches atomic.Int64
	host := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { fetches.Add(1) }))
	defer host.Close()
	s, key := servertest.Start(t, "--rate-limit", "on", "--fetches-per-minute", "1", "--resolver", host.URL), newKey(t)
	alice := s.SignUp(t, "alice", key)
	s.Do(t, putPublicACL(alice.Pod+"public/", key, ":agent <"+host.URL+"/friend#me>")).Want(http.StatusNoContent)
	for n := range 8 {
		// The public folder is served without waiting for the hinted profile. The private one needs it.
		id := fmt.Sprintf("%s/%d#me", host.URL, n)
		s.Do(t, withWebIDHint(t, alice.Pod+"public/", id)).Want(http.StatusOK)
		s.Do(t, withWebIDHint(t, alice.Pod+"private/", id)).WantProblem(http.StatusServiceUnavailable, "access-unchecked").WantSetting("--fetches-per-minute")
	}
	if got := fetches.Load(); got != 1 {
		t.Errorf("%d fetches, want the one that the limit allows", got)
	}
}

func TestNoSecretKeyGetsIntoAPod(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	s.Do(t, signUp(`{"name": "alice", "provisionKeys": true}`, key)).WantProblem(http.StatusBadRequest, "bad-json", "provisionKeys")
	alice := s.SignUp(t, "alice", key)
	s.Do(t, patchProfile(alice, key, `INSERT DATA { <#nostr-key-1> sec:secretKeyMultibase "f8126`+key.Secret+`" }`)).
		WantProblem(http.StatusUnprocessableEntity, "bad-profile", "with its secret")
	if strings.Contains(s.Do(t, request{URL: alice.WebID.Document()}).Want(http.StatusOK).Body, key.Secret) {
		t.Error("the profile shows the secret")
	}
}
