package signin_test

import (
	"maps"
	"net/http"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func twoNodes(t *testing.T, args ...string) (one, other *servertest.Server) {
	t.Helper()
	one = servertest.Start(t, args...)
	return one, one.Twin(t)
}

// on returns the same browser, with its requests going to s.
func (b *browser) on(s *servertest.Server) *browser { return &browser{b.T, s, b.cookies} }

func TestASignInBegunOnOneNodeEndsOnAnother(t *testing.T) {
	one, other := twoNodes(t)
	key := new(testkit.NewKey(t))
	one.SignUp(t, "alice", key)

	b := newBrowser(t, one)
	var offer struct{ URI string }
	b.do(request{URL: "/idp/login/nip97"}).Decode(&offer)
	answer := request{Method: http.MethodPost, URL: "/.well-known/nostr/nip97?i=" + offer.URI[strings.LastIndex(offer.URI, ":")+1:], Key: key}
	other.Do(t, answer).Want(http.StatusOK)
	one.Do(t, answer).Want(http.StatusGone)
	b.do(request{URL: "/idp/login/nip97/poll"}).Want(http.StatusOK, "true")
	b.on(other).wantAccount("alice")

	passkey := assertion{josetest.NewHolder().Key, "Y3JlZGVudGlhbA", b.options(addPasskey).Challenge, one.URL, "localhost", 0x05, 0}
	b.on(other).do(request{URL: addPasskey, Body: passkey.creation()}).Want(http.StatusNoContent)
	phone := newBrowser(t, other)
	passkey.challenge = phone.options(usePasskey).Challenge
	phone.on(one).do(request{URL: usePasskey, Body: passkey.json()}).Want(http.StatusNoContent)
	phone.wantAccount("alice")

	b.do(request{URL: "/.account/api/keys/revoke", Body: `{"key": "passkey-1"}`}).Want(http.StatusNoContent)
	phone.wantAccount("")
	cookies := maps.Clone(b.cookies)
	b.do(request{URL: "/idp/login/end"}).Want(http.StatusNoContent)
	(&browser{t, other, cookies}).wantAccount("")
}

func TestGuessesAtAPasswordCountOnAllNodesTogether(t *testing.T) {
	one, other := twoNodes(t, "--rate-limit", "on", "--logins-per-minute", "3")
	one.SignUp(t, "alice", nil)
	one.SignUp(t, "bob", nil)
	logIn := func(s *servertest.Server, email, password string) servertest.Response {
		return newBrowser(t, s).do(request{URL: "/idp/login/password", Body: `{"email": "` + email + `", "password": "` + password + `"}`})
	}
	for _, node := range []*servertest.Server{one, one, other} {
		logIn(node, "alice@example.org", "guess").Want(http.StatusUnauthorized)
	}
	logIn(other, " Alice@example.org", "secret").WantProblem(http.StatusTooManyRequests, "too-many-sign-ins").WantSetting("--logins-per-minute")
	logIn(other, "bob@example.org", "secret").Want(http.StatusNoContent)
}

func TestEachNodesFirstInviteIsGoodUntilOneIsSpent(t *testing.T) {
	one, other := twoNodes(t, "--signup", "invite")
	apply := func(invite string) servertest.Response {
		return other.Do(t, request{Method: http.MethodPost, URL: "/.pods", Key: new(testkit.NewKey(t)), Body: `{"invite": "` + invite + `"}`})
	}
	apply(one.FoundingInvite).Want(http.StatusCreated)
	apply(other.FoundingInvite).WantProblem(http.StatusForbidden, "invite-unknown")
}
