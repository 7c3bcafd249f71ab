// Package revocation_test checks that access that is taken away stays away. Each test has two
// nodes, so that on PostgreSQL the access is taken away on another node than the one that is used.
package revocation_test

import (
	"crypto"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

type request = servertest.Request

const (
	card     = "/alice/profile/card"
	turtle   = "text/turtle"
	formType = "application/x-www-form-urlencoded"
	prefixes = "PREFIX sec: <" + ns.Sec + "> PREFIX owl: <" + ns.OWL + "> PREFIX acl: <" + ns.ACL + "> PREFIX solid: <" + ns.Solid + "> " +
		"PREFIX vcard: <" + ns.VCard + "> PREFIX foaf: <" + ns.FOAF + ">\n"
	// firstEntry lists the key with which alice has signed up.
	firstEntry = "<#me> sec:authenticationMethod <#nostr-key-1>."
)

// site has the account alice. She signed up with the key old, and has linked the key safe.
type site struct {
	*testing.T
	// Server takes the requests under test, and other is where the owner makes changes.
	*servertest.Server
	other     *servertest.Server
	old, safe *testkit.Key
	id        webid.ID
	claims    nostr.Timestamp
}

func newKey(t *testing.T) *testkit.Key { return new(testkit.NewKey(t)) }

func newSite(t *testing.T, args ...string) *site {
	t.Helper()
	t.Parallel()
	s := &site{T: t, Server: servertest.Start(t, args...), old: newKey(t), safe: newKey(t)}
	s.other, s.id = s.Twin(t), s.SignUp(t, "alice", s.old).WebID
	s.LinkKey(t, "alice", s.old, s.safe)
	return s
}

// credential adds itself to a request.
type credential func(request) request

func (s *site) do(by credential, r request) servertest.Response {
	s.Helper()
	return s.Do(s, by(r))
}

func (s *site) asOwner(r request) servertest.Response {
	s.Helper()
	r.Key = s.safe
	return s.other.Do(s, r)
}

func put(path, mediaType, body string) request {
	return request{Method: http.MethodPut, URL: path, Type: mediaType, Body: body}
}

func putTurtle(path, triples string) request { return put(path, turtle, prefixes+triples) }

func patch(path, verb, triples string) request {
	return request{Method: http.MethodPatch, URL: path, Type: "application/sparql-update", Body: prefixes + verb + " DATA { " + triples + " }"}
}

func api(route, body string) request {
	return request{Method: http.MethodPost, URL: account.APIPath + route, Body: body}
}

var readPrivate, readAccount = request{URL: "/alice/private/"}, request{URL: account.APIPath}

func (s *site) edit(verb, triples string) {
	s.Helper()
	s.asOwner(patch(card, verb, triples)).Want(http.StatusNoContent)
}

func (s *site) card() string {
	s.Helper()
	return s.Do(s, request{URL: card, Header: http.Header{"Accept": {turtle}}}).Want(http.StatusOK).Body
}

func (s *site) revoke(key string) {
	s.Helper()
	s.asOwner(api("keys/revoke", fmt.Sprintf(`{"key": %q}`, key))).Want(http.StatusNoContent)
}

// share gives who the modes on a folder, beside the owner.
func (s *site) share(folder, who, modes string) {
	s.Helper()
	s.asOwner(putTurtle(folder+".acl", rule("acl:agent <"+string(s.id)+">", "acl:Read, acl:Write, acl:Control")+rule(who, modes))).WantWritten()
}

func rule(who, modes string) string {
	return "[] a acl:Authorization; " + who + "; acl:accessTo <./>; acl:default <./>; acl:mode " + modes + ".\n"
}

// claim publishes a kind 0 that names a WebID, or none.
func (s *site) claim(key *testkit.Key, id webid.ID) {
	s.Helper()
	s.claims++
	s.other.Publish(s, key.Sign(s, nostr.Event{CreatedAt: nostr.Now() + s.claims, Content: fmt.Sprintf(`{"alsoKnownAs": %q}`, id)}))
}

// entry lists a Nostr key for a subject, under the name of an entry.
func entry(subject, name string, key *testkit.Key) string {
	return fmt.Sprintf(`<%[1]s> sec:authenticationMethod <%[2]s>. <%[2]s> a sec:Multikey; sec:controller <%[1]s>; sec:publicKeyMultibase "fe70102%[3]s"^^sec:multibase. `, subject, name, key.Hex())
}

func sameAs(key *testkit.Key) string { return "<#me> owl:sameAs <" + key.DID() + ">." }

func dated(property string, at time.Time) string {
	return fmt.Sprintf(`<#nostr-key-1> sec:%s %q.`, property, at.UTC().Format(time.RFC3339Nano))
}

func byKey(key *testkit.Key) credential {
	return func(r request) request { r.Key = key; return r }
}

func byBearer(token string) credential {
	return func(r request) request { r.Auth = "Bearer " + token; return r }
}

func withHeader(r request, name, value string) request {
	r.Header = r.Header.Clone()
	if r.Header == nil {
		r.Header = http.Header{}
	}
	r.Header.Set(name, value)
	return r
}

func (s *site) cookie(key *testkit.Key) credential {
	s.Helper()
	answer := s.Do(s, request{Method: http.MethodPost, URL: "/idp/login/nostr", Key: key}).Want(http.StatusNoContent)
	cookie, _, _ := strings.Cut(answer.Header.Get("Set-Cookie"), ";")
	return func(r request) request { return withHeader(r, "Cookie", cookie) }
}

func (s *site) token(r request) string {
	s.Helper()
	var issued struct {
		Token string `json:"access_token"`
	}
	r.Method = http.MethodPost
	s.Do(s, r).Want(http.StatusOK).Decode(&issued)
	return issued.Token
}

func (s *site) passwordToken() credential {
	s.Helper()
	s.SetPassword(s, "alice", s.safe)
	return byBearer(s.token(request{URL: "/idp/credentials", Body: `{"email": "alice@example.org", "password": "secret"}`}))
}

// script returns the token and the client id of a script that by has made. folder may be empty.
func (s *site) script(by *testkit.Key, folder string) (credential, string) {
	s.Helper()
	var made struct {
		ID     string `json:"client_id"`
		Secret string `json:"client_secret"`
	}
	s.do(byKey(by), api("scripts", fmt.Sprintf(`{"folder": %q}`, folder))).Want(http.StatusOK).Decode(&made)
	basic := "Basic " + base64.StdEncoding.EncodeToString([]byte(made.ID+":"+made.Secret))
	return byBearer(s.token(request{URL: "/idp/token", Type: formType, Body: "grant_type=client_credentials", Auth: basic})), made.ID
}

func (s *site) removeApp(client string) {
	s.Helper()
	s.asOwner(api("apps/remove", fmt.Sprintf(`{"client": %q}`, client))).Want(http.StatusNoContent)
}

// signInApp registers an app anew, lets it have a folder or all, and returns its token.
func (s *site) signInApp(folder string) credential {
	s.Helper()
	const callback, verifier = "https://app.example/back", "a-verifier-of-at-least-forty-three-characters"
	var app struct {
		ID string `json:"client_id"`
	}
	s.other.Do(s, request{Method: http.MethodPost, URL: "/idp/reg", Body: `{"redirect_uris": ["` + callback + `"], "token_endpoint_auth_method": "none"}`}).
		Want(http.StatusCreated).Decode(&app)
	form := url.Values{
		"client_id": {app.ID}, "redirect_uri": {callback}, "response_type": {"code"},
		"code_challenge": {jose.Hash([]byte(verifier))}, "code_challenge_method": {"S256"},
	}
	consent := request{Method: http.MethodPost, URL: "/idp/consent?" + form.Encode(), Type: formType, Body: "account=alice&answer=allow&folder=" + folder}
	back := testkit.Must(url.Parse(s.other.Do(s, s.cookie(s.safe)(consent)).Want(http.StatusSeeOther).Header.Get("Location")))
	form = url.Values{"grant_type": {"authorization_code"}, "code": {back.Query().Get("code")}, "client_id": {app.ID}, "redirect_uri": {callback}, "code_verifier": {verifier}}
	return byBearer(s.token(request{URL: "/idp/token", Type: formType, Body: form.Encode()}))
}

func (s *site) selfSigned(key crypto.Signer, id webid.ID, kid string) string {
	me, now := string(id), jose.DateOf(time.Now())
	claims := jose.Claims{Subject: me, Issuer: me, ClientID: me, Audience: jose.Audience{s.URL}, IssuedAt: now, Expires: now + 600}
	return testkit.Must(jose.Sign(key, jose.Header{KeyID: kid}, claims))
}

func (s *site) oldJWT() string { return s.selfSigned(s.old.ECDSA(), s.id, "nostr-key-1") }

func (s *site) exchange(subject string, kind bridge.TokenType) credential {
	s.Helper()
	form := url.Values{
		"grant_type": {"urn:ietf:params:oauth:grant-type:token-exchange"}, "resource": {s.URL}, "subject_token": {subject}, "subject_token_type": {string(kind)},
	}
	return byBearer(s.token(request{URL: "/idp/token", Type: formType, Body: form.Encode()}))
}

// issuer is an OpenID provider on another host.
type issuer struct {
	url    string
	signer josetest.Holder
}

func (s *site) newIssuer() issuer {
	signer := josetest.NewHolder()
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path == "/keys" {
			fmt.Fprintf(w, `{"keys": [%s]}`, jose.EncodeJWK(signer.Key.Public()))
		} else {
			fmt.Fprintf(w, `{"issuer": "http://%[1]s", "jwks_uri": "http://%[1]s/keys"}`, r.Host)
		}
	}))
	s.Cleanup(host.Close)
	return issuer{host.URL, signer}
}

func (i issuer) sign(kind string, claims jose.Claims) string {
	claims.Issuer, claims.IssuedAt = i.url, jose.DateOf(time.Now())
	claims.Expires = claims.IssuedAt + 600
	return testkit.Must(jose.Sign(i.signer.Key, jose.Header{Type: kind}, claims))
}

func (s *site) byIssuer(i issuer) credential {
	holder := josetest.NewHolder()
	token := i.sign("at+jwt", jose.Claims{WebID: string(s.id), Audience: jose.Audience{"solid"}, Confirmation: &jose.Confirmation{Thumbprint: jose.Thumbprint(holder.Key.Public())}})
	return func(r request) request {
		r.Auth = "DPoP " + token
		return withHeader(r, "DPoP", holder.Proof(testkit.Must(http.NewRequestWithContext(s.Context(), r.Method, r.URL, nil)).Method, s.URL+r.URL))
	}
}

func (s *site) blossomUpload(key *testkit.Key, content string) (_ request, path string) {
	hash := fmt.Sprintf("%x", sha256.Sum256([]byte(content)))
	token := key.Sign(s, nostr.Event{Kind: 24242, Tags: nostr.Tags{{"t", "upload"}, {"x", hash}, {"expiration", fmt.Sprint(nostr.Now() + 600)}}})
	r := put("/upload", "text/plain", content)
	r.Auth = "Nostr " + base64.StdEncoding.EncodeToString(testkit.Must(json.Marshal(token)))
	return r, "/alice/media/" + hash
}
