package idp_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// These tests check statements of docs/operators/security.md. Those named TestUndefended… pin
// what the page admits, so that whoever closes such a gap also corrects the page.

// sendAsApp sends r, whose URL is relative to the user's pod, with an app's token.
func (f *flow) sendAsApp(token string, r request) servertest.Response {
	f.Helper()
	r.URL = f.user.Pod + r.URL
	r.Auth, r.Header = "DPoP "+token, http.Header{"Dpop": {f.holder.Proof(r.Method, r.URL)}}
	return f.server.Do(f, r)
}

func (f *flow) makePublic(path string) {
	f.Helper()
	f.post(request{URL: "/.account/api/sharing", Key: f.key, Body: `{"path": "` + path + `", "audience": "anyone"}`}).Want(http.StatusNoContent)
}

// letAgentsRead is a request that opens a pod's private folder to those whom agents names.
func letAgentsRead(pod string, owner *testkit.Key, agents string) request {
	return request{Method: http.MethodPut, URL: pod + "private/.acl", Key: owner, Type: "text/turtle", Body: `@prefix : <http://www.w3.org/ns/auth/acl#>.
		[] a :Authorization; :accessTo <./>; :mode :Read; ` + agents + "."}
}

func putGroup(path string, member testkit.Key) request {
	return request{Method: http.MethodPut, URL: path, Type: "text/turtle", Body: "<#it> <http://www.w3.org/2006/vcard/ns#hasMember> <" + member.DID() + ">."}
}

func TestTheDatabaseHoldsNoPasswordOrToken(t *testing.T) {
	const password = "correct horse battery"
	f := newFlow(t)
	f.post(request{URL: "/.account/api/password", Key: f.key, Body: `{"email": "a@example.org", "newPassword": "` + password + `"}`}).Want(http.StatusNoContent)
	bearer := f.get(request{URL: "/idp/credentials", Type: "application/json", Body: `{"email": "a@example.org", "password": "` + password + `"}`})
	issued, script := f.tokens(), new(*f)
	script.script()
	_, cookie, _ := strings.Cut(f.cookie, "=")
	family, rest, _ := strings.Cut(issued.Refresh, "_")
	secrets := map[string]string{
		"password": password, "Bearer token": bearer.Access, "cookie": cookie, "code": f.code(),
		"access token": issued.Access, "ID token": issued.ID, "refresh token's family": family, "refresh token": rest,
		"app's secret": f.app.Secret, "script's secret": script.app.Secret,
	}
	f.server.Stop()
	db := testkit.OpenStoreIn(t, f.server.Data)
	secrets["invite"] = testkit.Must(account.NewInvite(t.Context(), accountdb.New(db)))
	testkit.WantError(t, db.Close(), "")

	stored := testkit.Stored(t, f.server.Data)
	if !strings.Contains(stored, "$argon2id$") {
		t.Error("the database holds no argon2id hash")
	}
	for name, secret := range secrets {
		if strings.Contains(stored, secret) {
			t.Errorf("the database holds the %s %q", name, secret)
		}
	}
}

func TestUndefendedAnUnlimitedAppCanTakeOverTheAccount(t *testing.T) {
	f, key := newFlow(t), testkit.NewKey(t)
	f.sendAsApp(f.tokens().Access, request{Method: http.MethodPatch, URL: "profile/card", Type: "application/sparql-update",
		Body: "INSERT DATA { <#me> <http://www.w3.org/2002/07/owl#sameAs> <" + key.DID() + "> }"}).Want(http.StatusNoContent)
	f.server.Publish(t, key.Sign(t, nostr.Event{Content: `{"alsoKnownAs": "` + string(f.user.WebID) + `"}`}))
	f.remove("client", f.app.ID)
	f.server.SetPassword(t, "alice", &key)
}

func TestUndefendedWhatALimitedAppWroteEarlierCounts(t *testing.T) {
	f, member, holder := newFlow(t), testkit.NewKey(t), testkit.NewKey(t)
	token, private := f.limitedTokens("folder=apps/notes").Access, f.user.Pod+"private/"

	f.sendAsApp(token, putGroup("apps/notes/group", member)).Want(http.StatusCreated)
	f.server.Do(t, letAgentsRead(f.user.Pod, f.key, ":agentGroup <../apps/notes/group#it>")).Want(http.StatusNoContent)
	f.server.Do(t, request{URL: private, Key: &member}).Want(http.StatusOK)

	f.server.Do(t, letAgentsRead(f.user.Pod, f.key, ":agent <../apps/notes/bot#me>")).Want(http.StatusNoContent)
	f.sendAsApp(token, request{Method: http.MethodPut, URL: "apps/notes/bot", Type: "text/turtle",
		Body: "<#me> <http://www.w3.org/2002/07/owl#sameAs> <" + holder.DID() + ">."}).Want(http.StatusCreated)
	f.server.Publish(t, holder.Sign(t, nostr.Event{Content: `{"alsoKnownAs": "` + f.user.Pod + `apps/notes/bot#me"}`}))
	f.server.Do(t, request{URL: private, Key: &holder}).Want(http.StatusForbidden)
	f.makePublic("/apps/notes/")
	f.server.Do(t, request{URL: private, Key: &holder}).Want(http.StatusOK)
}

func TestUndefendedALimitedAppJoinsAGroupThatAnotherServerNames(t *testing.T) {
	f, other, bob, member := newFlow(t), servertest.Start(t), testkit.NewKey(t), testkit.NewKey(t)
	pod := other.SignUp(t, "bob", &bob).Pod
	other.Do(t, letAgentsRead(pod, &bob, ":agentGroup <"+f.user.Pod+"public/notes/group#it>")).Want(http.StatusNoContent)
	f.sendAsApp(f.limitedTokens("folder=public/notes").Access, putGroup("public/notes/group", member)).Want(http.StatusCreated)
	other.Do(t, request{URL: pod + "private/", Key: &member}).Want(http.StatusOK)
}

func TestUndefendedALimitedAppRewritesAnotherAppInItsFolder(t *testing.T) {
	f := newFlow(t)
	token := f.limitedTokens("folder=public/apps").Access
	for path, mediaType := range map[string]string{"public/apps/other/back.html": "text/html", "public/apps/other/id": "application/json"} {
		f.server.Do(t, request{Method: http.MethodPut, URL: f.user.Pod + path, Key: f.key, Type: mediaType, Body: "{}"}).Want(http.StatusCreated)
	}
	page, id := f.user.Pod+"public/apps/other/back.html", f.user.Pod+"public/apps/other/id"
	document := func(redirect string) request {
		return request{Method: http.MethodPut, URL: "public/apps/other/id", Type: "application/json", Body: `{"client_id": "` + id + `", "redirect_uris": ["` + redirect + `"]}`}
	}
	other := new(*f)
	other.app.ID, other.app.Secret = id, ""
	f.sendAsApp(token, document(page)).Want(http.StatusNoContent)
	other.allowAt(page, "")

	// The page keeps getting codes unasked, but a changed document makes the server ask again.
	f.sendAsApp(token, request{Method: http.MethodPut, URL: "public/apps/other/back.html", Type: "text/html", Body: "<p>Changed"}).Want(http.StatusNoContent)
	other.wantRemembered(page, true)
	f.sendAsApp(token, document(callback)).Want(http.StatusNoContent)
	other.wantRemembered(callback, false)
}

func TestUndefendedARegisteredAppIsRedirectedToUnasked(t *testing.T) {
	f := newFlow(t).registeredAgain(callback)
	f.sentBack(f.server.Do(t, f.ask("prompt", "none")))

	f.register(`{"redirect_uris": ["` + callback + `"], "post_logout_redirect_uris": ["` + callback + `"]}`).Want(http.StatusCreated).Decode(&f.app)
	logout := f.server.Do(t, request{URL: "/idp/session/end?" + with(url.Values{}, "id_token_hint", f.tokens().ID, "post_logout_redirect_uri", callback)})
	if got := logout.Header.Get("Location"); !strings.HasPrefix(got, callback) {
		t.Errorf("the logout leads to %q", got)
	}
}

func TestUndefendedAnotherServerKnowsNoLimitOrRemoval(t *testing.T) {
	f, other, bob := newFlow(t), servertest.Start(t), testkit.NewKey(t)
	pod := other.SignUp(t, "bob", &bob).Pod
	other.Do(t, letAgentsRead(pod, &bob, ":agent <"+string(f.user.WebID)+">")).Want(http.StatusNoContent)
	token := f.limitedTokens("folder=apps/notes").Access
	f.remove("client", f.app.ID)
	f.sendAsApp(token, request{Method: http.MethodGet, URL: "apps/notes/"}).Want(http.StatusUnauthorized)
	other.Do(t, request{URL: pod + "private/", Auth: "DPoP " + token, Header: http.Header{"Dpop": {f.holder.Proof(http.MethodGet, pod+"private/")}}}).Want(http.StatusOK)
}

func TestUndefendedANativeAppThatRegistersAgainOnAnotherPortIsAnotherApp(t *testing.T) {
	f := newFlow(t)
	token := f.nativeAgain("http://127.0.0.1/back").allowAt("http://127.0.0.1:2/back", "").Access
	f.nativeAgain("http://127.0.0.1/back").allowAt("http://127.0.0.1:3/back", "folder=apps")
	f.read(token).Want(http.StatusOK)
	f.wantSites("http://127.0.0.1:2", "http://127.0.0.1:3")
}
