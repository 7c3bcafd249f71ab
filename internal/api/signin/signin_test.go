package signin_test

import (
	"crypto/ecdsa"
	"crypto/rand"
	"crypto/sha256"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type request = servertest.Request

// browser keeps cookies, and posts unless a request says otherwise.
type browser struct {
	*testing.T
	server  *servertest.Server
	cookies map[string]string
}

func newBrowser(t *testing.T, s *servertest.Server) *browser {
	return &browser{t, s, map[string]string{}}
}

func (b *browser) do(r request) servertest.Response {
	b.Helper()
	if r.Header = (http.Header{}); r.Method == "" {
		r.Method = http.MethodPost
	}
	for name, value := range b.cookies {
		r.Header.Add("Cookie", name+"="+value)
	}
	response := b.server.Do(b, r)
	for _, line := range response.Header.Values("Set-Cookie") {
		cookie := testkit.Must(http.ParseSetCookie(line))
		b.cookies[cookie.Name] = cookie.Value
	}
	return response
}

// wantAccount checks which account the browser is signed in to, where "" means none.
func (b *browser) wantAccount(name string) {
	b.Helper()
	if response := b.do(request{Method: http.MethodGet, URL: "/.account/api/"}); name == "" {
		response.Want(http.StatusUnauthorized)
	} else {
		response.Want(http.StatusOK, `"name": "`+name+`"`)
	}
}

func TestAKeySignsInOnlyWhereItsHolderChose(t *testing.T) {
	s, key := servertest.Start(t), new(testkit.NewKey(t))
	b := newBrowser(t, s)
	b.do(request{URL: "/.pods", Body: `{"name": "listing", "keys": ["` + key.Hex() + `"]}`, Key: new(testkit.NewKey(t))}).Want(http.StatusCreated)
	unrelated := s.SignUp(t, "unrelated", nil)
	claim := func(at nostr.Timestamp, id string) {
		s.Publish(t, key.Sign(t, nostr.Event{CreatedAt: nostr.Now() + at, Content: `{"name": "Listing", "alsoKnownAs": "` + id + `"}`}))
		b.do(request{URL: "/idp/login/nostr", Key: key}).Want(http.StatusNoContent)
	}

	claim(0, string(unrelated.WebID))
	b.wantAccount("")
	// The name in its kind 0 is taken, so the npub is offered.
	b.do(request{Method: http.MethodGet, URL: "/idp/nostr-login"}).Want(http.StatusOK, `value="`+account.ShortName(key.Public))
	b.do(request{URL: "/idp/login/adopt", Body: `{"name": "unrelated"}`}).Want(http.StatusForbidden)

	claim(1, s.URL+"/listing/profile/card#me")
	b.wantAccount("listing")
	s.Publish(t, key.Sign(t, nostr.Event{CreatedAt: nostr.Now() + 2, Content: "{}"}))
	b.wantAccount("")

	// Naming the pod is only for a key that the operator has added.
	b.do(request{URL: "/idp/login/nostr", Key: key})
	b.do(request{URL: "/idp/login/adopt", Body: `{"name": "listing"}`}).WantProblem(http.StatusForbidden, "key-not-linked")
	testkit.WantError(t, s.AddKeyAsOperator(t, "listing", key), "")
	b.do(request{URL: "/idp/login/adopt", Body: `{"name": "listing"}`}).Want(http.StatusNoContent)
	b.wantAccount("listing")
}

func TestADeletedAccountsNameIsNotSuggested(t *testing.T) {
	s, key := servertest.Start(t), new(testkit.NewKey(t))
	b := newBrowser(t, s)
	s.Publish(t, key.Sign(t, nostr.Event{Content: `{"name": "Gone"}`}))
	s.SignUp(t, "gone", key)
	b.do(request{URL: "/.account/api/delete", Body: `{"name": "gone"}`, Key: key}).Want(http.StatusNoContent)
	b.do(request{URL: "/idp/login/nostr", Key: key})
	b.do(request{Method: http.MethodGet, URL: "/idp/nostr-login"}).Want(http.StatusOK, `value="`+account.ShortName(key.Public))
}

func TestSignUpInTheBrowserFollowsThePolicy(t *testing.T) {
	s := servertest.Start(t, "--url", "https://pods.example")
	b := newBrowser(t, s)
	b.do(request{URL: "/idp/login/signup", Body: `{"name": "a", "invite": "` + s.FoundingInvite + `"}`}).Want(http.StatusUnauthorized)
	b.do(request{URL: "/idp/login/nostr"}).Want(http.StatusUnauthorized)
	cookie := b.do(request{URL: "/idp/login/nostr", Key: new(testkit.NewKey(t))}).Header.Get("Set-Cookie")
	for _, want := range []string{"__Host-", "HttpOnly", "Secure", "SameSite=Lax"} {
		if !strings.Contains(cookie, want) {
			t.Errorf("the cookie lacks %s: %s", want, cookie)
		}
	}
	b.do(request{URL: "/idp/login/signup", Body: `{"name": "a"}`}).WantProblem(http.StatusForbidden, "invite-required")
	b.do(request{URL: "/idp/login/signup", Body: `{"name": "a", "invite": "` + s.FoundingInvite + `"}`}).Want(http.StatusNoContent)
	b.wantAccount("a")
}

func TestAProofLinksAKeyOnlyToTheAccountItNames(t *testing.T) {
	s, key := servertest.Start(t), testkit.NewKey(t)
	b, alice, mallory := newBrowser(t, s), s.SignUp(t, "alice", nil), s.SignUp(t, "mallory", nil)
	proof := fmt.Sprintf(`{"proof": %q}`, testkit.Must(nip98.Sign(key.Secret, http.MethodPost, s.URL+account.ProofPath("alice"), nil)))
	b.do(request{URL: "/.account/api/keys", Body: proof}).Want(http.StatusUnauthorized)
	b.do(request{URL: "/.account/api/keys", Body: proof, Auth: "Bearer " + mallory.Token}).WantProblem(http.StatusForbidden, "bad-key-proof").WantSetting("--url")
	b.do(request{URL: "/.account/api/keys", Body: proof, Auth: "Bearer " + alice.Token}).Want(http.StatusOK)
	b.do(request{URL: "/idp/login/nostr", Key: &key})
	b.wantAccount("alice")
}

func TestChangingAPasswordNeedsTheOldOne(t *testing.T) {
	s := servertest.Start(t)
	token := s.SignUp(t, "alice", nil).Token
	s.SignUp(t, "bob", nil)
	b, elsewhere := newBrowser(t, s), newBrowser(t, s)
	logIn := func(b *browser, password string) servertest.Response {
		return b.do(request{URL: "/idp/login/password", Body: `{"email": "alice@example.org", "password": "` + password + `"}`})
	}
	logIn(b, "secret")
	logIn(elsewhere, "secret")
	b.do(request{Method: http.MethodPut, URL: "/idp/credentials", Auth: "Bearer " + token, Body: `{"newPassword": "changed"}`}).WantProblem(http.StatusUnauthorized, "wrong-password")
	b.do(request{URL: "/.account/api/password", Body: `{"currentPassword": "secret", "newPassword": "changed", "email": "bob@example.org"}`}).Want(http.StatusConflict)
	elsewhere.wantAccount("alice")

	b.do(request{URL: "/.account/api/password", Body: `{"currentPassword": "secret", "newPassword": "changed"}`}).Want(http.StatusNoContent)
	b.wantAccount("alice")
	elsewhere.wantAccount("")
	s.Do(t, request{URL: "/alice/private/", Auth: "Bearer " + token}).Want(http.StatusUnauthorized)
	logIn(elsewhere, "secret").Want(http.StatusUnauthorized)
	logIn(elsewhere, "changed").Want(http.StatusNoContent)
}

func TestSeeingANIP97CodeDoesNotGiveItsSession(t *testing.T) {
	s, key := servertest.Start(t), new(testkit.NewKey(t))
	s.SignUp(t, "alice", key)
	b, onlooker := newBrowser(t, s), newBrowser(t, s)
	var offer struct{ URI string }
	b.do(request{URL: "/idp/login/nip97"}).Want(http.StatusOK).Decode(&offer)
	challenge := offer.URI[strings.LastIndex(offer.URI, ":")+1:]
	const path = "/.well-known/nostr/nip97"

	s.Do(t, request{Method: http.MethodPost, URL: path + "?i=" + challenge}).Want(http.StatusUnauthorized, `"status": "error"`)
	_, digest, _ := strings.Cut(challenge, ".")
	for _, wrong := range []string{"", "junk", fmt.Sprint(time.Now().Unix()-1, ".", digest), fmt.Sprint(time.Now().Unix()+3600, ".", digest)} {
		s.Do(t, request{Method: http.MethodPost, URL: path + "?i=" + wrong, Key: key}).Want(http.StatusGone)
	}
	// As Nostur signs it: without the query.
	s.Do(t, request{Method: http.MethodPost, URL: path + "?i=" + challenge, Auth: testkit.Must(nip98.Sign(key.Secret, http.MethodPost, s.URL+path, nil))}).Want(http.StatusOK)

	copied := newBrowser(t, s)
	for name, value := range b.cookies {
		onlooker.cookies[name], copied.cookies[name] = challenge, value
	}
	onlooker.do(request{URL: "/idp/login/nip97/poll"}).Want(http.StatusOK, "false")
	b.do(request{URL: "/idp/login/nip97/poll"}).Want(http.StatusOK, "true")
	b.wantAccount("alice")
	copied.do(request{URL: "/idp/login/nip97/poll"}).Want(http.StatusOK, "false")
}

// assertion is what an authenticator and a browser make of a challenge.
type assertion struct {
	key                     *ecdsa.PrivateKey
	id, challenge, from, to string
	flags, counter          byte
}

func (a assertion) json() string {
	client := fmt.Appendf(nil, `{"type": "webauthn.get", "challenge": %q, "origin": %q}`, a.challenge, a.from)
	party, clientHash := sha256.Sum256([]byte(a.to)), sha256.Sum256(client)
	data := append(party[:], a.flags, 0, 0, 0, a.counter)
	digest := sha256.Sum256(slices.Concat(data, clientHash[:]))
	return fmt.Sprintf(`{"id": %[1]q, "rawId": %[1]q, "type": "public-key", "response": {"clientDataJSON": %q, "authenticatorData": %q, "signature": %q}}`,
		a.id, encode(client), encode(data), encode(testkit.Must(ecdsa.SignASN1(rand.Reader, a.key, digest[:]))))
}

func TestAPasskeyGivenAtSignUpSignsIn(t *testing.T) {
	s, key := servertest.Start(t), josetest.NewHolder().Key
	b := newBrowser(t, s)
	application := `{"name": "%[1]s", "email": "%[1]s@example.org", "password": "secret", "keys": [{"credentialId": "Y3JlZGVudGlhbA", "publicKeyJwk": %s}]}`
	b.do(request{URL: "/.pods", Body: fmt.Sprintf(application, "alice", jose.EncodeJWK(key.Public()))}).Want(http.StatusCreated)
	b.do(request{URL: "/.pods", Body: fmt.Sprintf(application, "thief", jose.EncodeJWK(key.Public()))}).WantProblem(http.StatusConflict, "passkey-taken")
	if card := s.Do(t, request{URL: "/alice/profile/card"}).Want(http.StatusOK, "#passkey-1").Body; strings.Contains(card, "Y3JlZGVudGlhbA") {
		t.Error("the profile shows the credential id")
	}

	const presentAndVerified = 0x05
	try := func(change func(*assertion)) servertest.Response {
		var options struct{ Challenge string }
		b.do(request{URL: "/idp/login/passkey/options"}).Decode(&options)
		a := assertion{key, "Y3JlZGVudGlhbA", options.Challenge, s.URL, "localhost", presentAndVerified, 7}
		change(&a)
		return b.do(request{URL: "/idp/login/passkey", Body: a.json()})
	}
	for _, change := range []func(*assertion){
		func(a *assertion) { a.key = josetest.NewHolder().Key },
		func(a *assertion) { a.id = "b3RoZXI" },
		func(a *assertion) { a.challenge = "f" + a.challenge[1:] },
		func(a *assertion) { a.from = "http://alice.localhost" },
		func(a *assertion) { a.to = "other.example" },
		func(a *assertion) { a.flags = 0x01 },
		func(a *assertion) { a.flags = 0x04 },
		func(a *assertion) { a.flags |= 0x10 },
	} {
		try(change).Want(http.StatusUnauthorized)
		b.wantAccount("")
	}
	try(func(*assertion) {}).Want(http.StatusNoContent)
	b.wantAccount("alice")
	try(func(*assertion) {}).WantProblem(http.StatusUnauthorized, "passkey-counter-stale")
}

func TestABunkersRelaysGoThroughTheGuard(t *testing.T) {
	other, s := servertest.Start(t), servertest.Start(t, "--url", "https://pods.example")
	for bunker, reason := range map[string]string{
		"nsec1abc": "never paste a secret key",
		"bunker://" + testkit.NewKey(t).Hex() + "?relay=ws://" + other.Addr:  "only wss",
		"bunker://" + testkit.NewKey(t).Hex() + "?relay=wss://" + other.Addr: "none of its relays",
	} {
		newBrowser(t, s).do(request{URL: "/idp/signer/connect", Body: `{"bunker": "` + bunker + `"}`}).Want(http.StatusOK, reason)
	}
}
