package web_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr/nip19"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestASecretKeyInAFormIsNeitherQuotedNorKept(t *testing.T) {
	t.Parallel()
	s, admin := startWithAdmin(t, "--rate-limit", "off")
	alice, newcomer, other := member(t, s, "alice"), signIn(t, s, testkit.NewKey(t)), testkit.NewKey(t)
	nsec := testkit.Must(nip19.EncodePrivateKey(other.Secret))
	data := strings.TrimPrefix(nsec, "nsec1")
	for _, secret := range []string{nsec, strings.ToUpper(nsec), "nostr:" + nsec, "ncryptsec1" + data, "https://pods.example/" + nsec, "%6Esec1" + data} {
		for _, form := range []struct {
			by    visitor
			route string
			body  object
		}{
			{newcomer, "/idp/signer/connect", object{"bunker": secret}},
			{newcomer, "/idp/signer/connect", object{"bunker": "bunker://" + other.Hex() + "?relay=ws://" + s.Addr + "&secret=" + secret}},
			{newcomer, "/idp/login/signup", object{"name": secret}},
			{newcomer, "/idp/login/adopt", object{"name": secret}},
			{newcomer, "/idp/login/password", object{"email": secret, "password": "correct horse"}},
			{alice, "/.account/api/password", object{"email": secret + "@example.org", "newPassword": "correct horse"}},
			{alice, "/.account/api/scripts", object{"Name": secret}},
			{alice, "/.account/api/sharing", object{"path": "/private/", "audience": "people", "people": []object{{"id": secret}}}},
			{admin, "/.admin/api/bans", object{"key": other.Hex(), "reason": secret}},
			{admin, "/.admin/api/quota", object{"name": "alice", "quota": secret}},
		} {
			lacks(t, form.by.post(form.route, form.body).WantProblem(http.StatusBadRequest, "secret-key-sent"), data, strings.ToUpper(data))
		}
		escaped := url.QueryEscape(secret)
		for _, page := range []string{"/.id?q=", "/.doctor?q=", "/.doctor?q=" + other.Hex() + "&relay=", "/.admin/?q="} {
			lacks(t, admin.open(page+escaped).Want(http.StatusBadRequest, "secret key"), data, strings.ToUpper(data))
		}
		token := request{Method: http.MethodPost, URL: "/.doctor", Type: "application/x-www-form-urlencoded", Body: "token=a&url=" + escaped}
		lacks(t, alice.do(token, "Accept", browserAccept).Want(http.StatusBadRequest, "secret key"), data, strings.ToUpper(data))
		for _, scheme := range []string{"", "Nostr+", "Bearer+", "DPoP+"} {
			token.Body = "token=" + scheme + escaped
			lacks(t, alice.do(token, "Accept", browserAccept), data, strings.ToUpper(data))
		}
	}
	lacks(t, alice.open("/.account/"), data)
	lacks(t, admin.open("/.admin/"), data)

	// A password is secret anyway, and a name may begin as a secret key does.
	alice.post("/.account/api/password", object{"email": "nsec1@example.org", "newPassword": nsec}).Want(http.StatusNoContent)
}
