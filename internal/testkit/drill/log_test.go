//go:build drill

package drill

import (
	"net/http"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestTheDebugLogHoldsNoSecret(t *testing.T) {
	const password, nsec = "correct-horse", "nsec1qqqqqqqqqqqqqqqqqqqq"
	data := t.TempDir()
	s := serve(t, data, "--log-level", "debug", "--signup", "invite")
	output := strings.Fields(run(t, binary, "invites", "create", "--data", data))
	invite, login := output[len(output)-1], `{"email": "a@example.org", "password": "`+password
	post := func(path, body string) servertest.Response {
		return s.Do(t, servertest.Request{Method: http.MethodPost, URL: path, Type: "application/json", Body: body})
	}
	var welcome account.Welcome
	post("/.pods", login+`", "name": "alice", "invite": "`+invite+`"}`).Want(http.StatusCreated).Decode(&welcome)
	post("/idp/credentials", login+`"}`).Want(http.StatusOK)
	post("/idp/credentials", login+`x"}`).Want(http.StatusUnauthorized)
	signed := testkit.Must(nip98.Sign(testkit.NewKey(t).Secret, http.MethodGet, s.URL, nil))
	for _, auth := range []string{"Bearer " + welcome.Token, "DPoP " + welcome.Token, signed} {
		for _, path := range []string{"/alice/private/?token=" + welcome.Token, "/" + nsec, "/.links/" + nsec, "/.notifications/" + welcome.Token, "/?invite=" + invite} {
			s.Do(t, servertest.Request{URL: path, Auth: auth})
		}
	}
	s.await(t, "every request is in the log", func() bool { return strings.Count(s.outputText(), `"msg":"request"`) == 18 })
	for _, secret := range []string{password, nsec, invite, welcome.Token, signed[10:60]} {
		if strings.Contains(s.outputText(), secret) {
			t.Errorf("the log holds %s", secret)
		}
	}
}
