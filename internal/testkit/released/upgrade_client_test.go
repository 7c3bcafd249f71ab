package released_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	neturl "net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const api = account.APIPath

// upgraded is a server on keySample, with the requests that its members make.
type upgraded struct {
	*servertest.Server
	held held
}

// held is what the members and their apps got from the release. Most of it is filed under
// the name of the key that began it.
type held struct {
	Cookies, Channels map[string]string
	Scripts, Apps     map[string]client
	Cards             map[string]json.RawMessage
	Bearer            string
}

type client struct {
	ID           string `json:"client_id"`
	Secret       string `json:"client_secret"`
	RefreshToken string `json:"refresh_token"`
}

type tokens struct {
	Access string `json:"access_token"`
}

func (u *upgraded) webID(account string) string { return u.URL + "/" + account + "/profile/card#me" }

func (u *upgraded) overview(t *testing.T, by *testkit.Key) (o overview.Overview) {
	t.Helper()
	u.Do(t, request{URL: api, Key: by}).Want(http.StatusOK).Decode(&o)
	return o
}

// naming signs in by naming the account.
func (u *upgraded) naming(t *testing.T, account string, key *testkit.Key) servertest.Response {
	return u.Do(t, request{URL: api + "?account=" + account, Key: key})
}

func (u *upgraded) withCookie(t *testing.T, holder string) servertest.Response {
	return u.Do(t, request{URL: api, Header: http.Header{"Cookie": {u.held.Cookies[holder]}}})
}

func (u *upgraded) addScript(t *testing.T, by *testkit.Key, form string) (script client) {
	t.Helper()
	u.Do(t, request{Method: http.MethodPost, URL: api + "scripts", Key: by, Body: form}).Want(http.StatusOK).Decode(&script)
	return script
}

func (u *upgraded) askForToken(t *testing.T, form neturl.Values, auth string) servertest.Response {
	return u.Do(t, request{Method: http.MethodPost, URL: "/idp/token", Type: "application/x-www-form-urlencoded", Body: form.Encode(), Auth: auth})
}

func (u *upgraded) runScript(t *testing.T, name string) servertest.Response {
	script := u.held.Scripts[name]
	return u.askForToken(t, neturl.Values{"grant_type": {"client_credentials"}}, "Basic "+base64.StdEncoding.EncodeToString([]byte(script.ID+":"+script.Secret)))
}

// refresh spends an app's refresh token, and returns an Authorization header.
func (u *upgraded) refresh(t *testing.T, name string) string {
	t.Helper()
	app := u.held.Apps[name]
	var issued tokens
	u.askForToken(t, neturl.Values{"grant_type": {"refresh_token"}, "client_id": {app.ID}, "refresh_token": {app.RefreshToken}}, "").
		Want(http.StatusOK).Decode(&issued)
	return "Bearer " + issued.Access
}

// authorizeSilently sends Alice's browser to an app's sign-in with prompt=none.
func (u *upgraded) authorizeSilently(t *testing.T, name, redirectURI, wantInAnswer string) {
	t.Helper()
	query := neturl.Values{
		"client_id": {u.held.Apps[name].ID}, "redirect_uri": {redirectURI}, "response_type": {"code"}, "scope": {"openid webid"},
		"prompt": {"none"}, "code_challenge": {strings.Repeat("A", 43)}, "code_challenge_method": {"S256"},
	}
	answer := u.Do(t, request{URL: "/idp/auth?" + query.Encode(), Header: http.Header{"Cookie": {u.held.Cookies["alice"]}}}).Want(http.StatusSeeOther)
	if to := answer.Header.Get("Location"); !strings.Contains(to, wantInAnswer) {
		t.Errorf("the app %s is sent to %s, want %s", name, to, wantInAnswer)
	}
}

func (u *upgraded) card(t *testing.T, account string) servertest.Response {
	return u.Do(t, request{URL: "/" + account + "/profile/card"})
}

// putCard writes a profile with the credentials of by, and without If-Match.
func (u *upgraded) putCard(t *testing.T, account string, by request, card []byte) servertest.Response {
	by.Method, by.URL, by.Type, by.Body = http.MethodPut, "/"+account+"/profile/card", "application/ld+json", string(card)
	return u.Do(t, by)
}

// dropFromAlice removes every statement that has one of the IRIs from her profile.
func (u *upgraded) dropFromAlice(t *testing.T, iris ...string) {
	t.Helper()
	const card, triples = "/alice/profile/card", "application/n-triples"
	lines := strings.Split(u.Do(t, request{URL: card, Header: http.Header{"Accept": {triples}}}).Want(http.StatusOK).Body, "\n")
	for _, iri := range iris {
		before := len(lines)
		if lines = slices.DeleteFunc(lines, func(line string) bool { return strings.Contains(line, "<"+iri+">") }); len(lines) == before {
			t.Fatalf("the profile does not have %s", iri)
		}
	}
	u.Do(t, request{Method: http.MethodPut, URL: card, Type: "text/turtle", Body: strings.Join(lines, "\n"), Key: alice}).Want(http.StatusNoContent)
}

func (u *upgraded) addSameAs(t *testing.T, account string, by, key *testkit.Key) servertest.Response {
	return u.Do(t, request{
		Method: http.MethodPatch, URL: "/" + account + "/profile/card", Type: "application/sparql-update", Key: by,
		Body: fmt.Sprintf(`INSERT DATA { <#me> <http://www.w3.org/2002/07/owl#sameAs> <%s> }`, key.DID()),
	})
}

// addKey lists a key in Alice's profile, without proof.
func (u *upgraded) addKey(t *testing.T, key string) servertest.Response {
	return u.Do(t, request{Method: http.MethodPost, URL: api + "keys", Key: alice, Body: fmt.Sprintf(`{"key": %q}`, key)})
}

// subscribe returns the path of a new channel for an account's private folder.
func (u *upgraded) subscribe(t *testing.T, account string, by *testkit.Key) string {
	t.Helper()
	var channel struct{ ID string }
	u.Do(t, request{
		Method: http.MethodPost, URL: "/.notifications/WebSocketChannel2023", Type: "application/ld+json", Key: by,
		Body: `{"@context": ["https://www.w3.org/ns/solid/notification/v1"], "type": "http://www.w3.org/ns/solid/notifications#WebSocketChannel2023",
			"topic": "` + u.URL + "/" + account + `/private/"}`,
	}).Want(http.StatusOK).Decode(&channel)
	return strings.TrimPrefix(channel.ID, u.URL)
}

// hears connects to a stored channel, and posts to its topic with the URL and credentials
// of post. It reports whether the socket is told, or else is closed for its lost access.
func (u *upgraded) hears(t *testing.T, channel string, post request) bool {
	t.Helper()
	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	options := &websocket.DialOptions{Host: strings.TrimPrefix(u.URL, "http://")}
	socket, _, err := websocket.Dial(ctx, "ws://"+u.Addr+u.held.Channels[channel], options) //nolint:bodyclose // The library closes it.
	testkit.WantError(t, err, "")
	defer func() { _ = socket.CloseNow() }() // The server may have closed it already.
	post.Method, post.Type = http.MethodPost, "text/plain"
	u.Do(t, post).Want(http.StatusCreated)
	if _, _, err = socket.Read(ctx); websocket.CloseStatus(err) == websocket.StatusPolicyViolation {
		return false
	}
	testkit.WantError(t, err, "")
	return true
}
