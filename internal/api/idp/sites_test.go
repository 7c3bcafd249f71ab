package idp_test

import (
	"fmt"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// onTwin returns the same user and app on another node.
func (f *flow) onTwin() *flow {
	other := new(*f)
	other.server = f.server.Twin(f.T)
	return other
}

// registeredAgain returns a flow whose app is a new registration of these redirect URIs.
func (f *flow) registeredAgain(uris ...string) *flow {
	f.Helper()
	again := new(*f)
	again.app = apps.Registration{}
	again.register(`{"client_name": "Notes", "redirect_uris": ["` + strings.Join(uris, `", "`) + `"]}`).Want(http.StatusCreated).Decode(&again.app)
	return again
}

// allowAt consents with more form fields, and redeems the code.
func (f *flow) allowAt(redirect, fields string) tokens {
	f.Helper()
	consent := f.consent("allow", "redirect_uri", redirect)
	consent.Body += "&" + fields
	location := f.browse(consent).Want(http.StatusSeeOther).Header.Get("Location")
	return f.get(f.redemption(testkit.Must(url.Parse(location)).Query().Get("code"), "redirect_uri", redirect))
}

// wantRemembered checks whether a request gets its code without a page.
func (f *flow) wantRemembered(redirect string, want bool) {
	f.Helper()
	location := f.browse(f.ask("redirect_uri", redirect, "prompt", "none")).Want(http.StatusSeeOther).Header.Get("Location")
	if told := testkit.Must(url.Parse(location)).Query(); told.Has("code") != want || !want && told.Get("error") != "consent_required" {
		f.Errorf("the browser is sent to %s, want a code: %t", location, want)
	}
}

func (f *flow) overview() (o overview.Overview) {
	f.Helper()
	f.browse(request{URL: "/.account/api/"}).Want(http.StatusOK).Decode(&o)
	return o
}

func (f *flow) wantSites(want ...string) []apps.Status {
	f.Helper()
	listed := f.overview().Apps
	slices.SortStableFunc(listed, func(a, b apps.Status) int { return strings.Compare(a.Site, b.Site) })
	if !slices.EqualFunc(listed, want, func(app apps.Status, site string) bool { return app.Site == site }) {
		f.Fatalf("the apps are %+v, want the sites %q", listed, want)
	}
	return listed
}

func (f *flow) remove(member, value string) {
	f.Helper()
	f.browse(request{Method: http.MethodPost, URL: "/.account/api/apps/remove", Body: fmt.Sprintf(`{%q: %q}`, member, value)}).Want(http.StatusNoContent)
}

func TestASiteHasOneLimitAndOneRemove(t *testing.T) {
	first := newFlow(t)
	second := first.onTwin().registeredAgain(callback)
	if page := first.browse(first.ask()).Want(http.StatusOK, ">"+callback+"<").Body; strings.Contains(page, "earlier sign-ins") {
		t.Error("the page speaks of sign-ins that do not exist")
	}
	old := first.tokens()
	first.asApp(old.Access, "PUT private/a").Want(http.StatusCreated)

	second.browse(second.ask("prompt", "consent")).Want(http.StatusOK, "earlier sign-ins")
	narrow := second.limitedTokens("folder=apps/notes")
	first.asApp(old.Access, "PUT private/b").WantProblem(http.StatusForbidden, "app-limited")
	first.asApp(old.Access, "PUT apps/notes/a").Want(http.StatusCreated)
	if app := first.wantSites("app.example")[0]; app.Client != second.app.ID || app.Folder != "/apps/notes/" || app.Name != "Notes" || app.Ended != "" {
		t.Errorf("the app is %+v", app)
	}

	second.remove("client", first.app.ID)
	first.wantSites()
	for f, issued := range map[*flow]tokens{first: old, second: narrow} {
		f.read(issued.Access).WantProblem(http.StatusUnauthorized, "sign-in-ended")
		f.wantError(f.refreshing(issued.Refresh), "invalid_grant")
		f.wantRemembered(callback, false)
	}
}

func TestOneClientAtTwoSitesIsTwoApps(t *testing.T) {
	const elsewhere = "https://second.example/"
	f := newFlow(t)
	other := f.onTwin()
	narrow, wide := f.limitedTokens("folder=apps"), other.allowAt(elsewhere, "")
	f.read(narrow.Access).WantProblem(http.StatusForbidden, "app-limited")
	f.read(wide.Access).Want(http.StatusOK)

	id := f.wantSites("app.example", "second.example")[0].ID
	f.browse(request{URL: "/.account/"}).Want(http.StatusOK, `name="id" value="`+string(id))
	other.remove("id", string(id))
	f.read(narrow.Access).Want(http.StatusUnauthorized)
	f.read(wide.Access).Want(http.StatusOK)

	f.tokens()
	other.remove("client", f.app.ID)
	f.wantSites()
}

func TestConsentIsRememberedOnlyWhereACodeCannotLeak(t *testing.T) {
	const samesite = "https://app.example/go?to=evil"
	f := newFlow(t).registeredAgain(callback, samesite, "https://second.example/", "org.example:/back")
	f.limitedTokens("folder=apps/notes")
	f.wantRemembered(samesite, true)
	f.wantRemembered("https://second.example/", false)

	stranger := f.onTwin().registeredAgain(callback, samesite, "org.example:/back")
	stranger.wantRemembered(callback, true)
	// The silent sign-in has not made the client trusted.
	stranger.wantRemembered(samesite, false)
	stranger.browse(stranger.ask("redirect_uri", samesite)).Want(http.StatusOK, `value="apps/notes"`)

	f.allowAt("org.example:/back", "")
	f.wantRemembered("org.example:/back", true)
	stranger.wantRemembered("org.example:/back", false)
}

func TestAnAppWithAClientIDDocumentIsThatDocument(t *testing.T) {
	const added = "https://app.example/go?to=evil"
	f := newFlow(t)
	registered := f.limitedTokens("folder=apps")
	f.app = apps.Registration{Client: apps.Client{ID: f.user.Pod + "public/app"}}
	document := fmt.Sprintf(`{"client_id": %q, "redirect_uris": [%q, %q, "https://second.example/"]}`, f.app.ID, callback, added)
	f.server.Do(t, request{Method: http.MethodPut, URL: f.app.ID, Type: "application/json", Body: document, Key: f.key}).WantWritten()

	f.browse(f.ask()).Want(http.StatusOK, ">"+f.app.ID+"<")
	issued := f.tokens()
	f.read(registered.Access).Want(http.StatusForbidden)
	other := f.onTwin()
	other.wantRemembered(callback, true)
	other.wantRemembered(added, false)

	other.allowAt("https://second.example/", "folder=apps")
	f.read(issued.Access).Want(http.StatusForbidden)
	f.wantSites("app.example", "second.example")
	f.browse(request{URL: "/.account/"}).Want(http.StatusOK, ">"+f.app.ID+"<")
}

// nativeAgain returns a flow whose app is a new registration of a native app.
func (f *flow) nativeAgain(redirect string) *flow {
	f.Helper()
	again := new(*f)
	again.register(`{"application_type": "native", "redirect_uris": ["` + redirect + `"]}`).Want(http.StatusCreated).Decode(&again.app)
	return again
}

func TestANativeAppStaysOneAppOnAnyPort(t *testing.T) {
	for _, registered := range []string{"http://127.0.0.1/back", "http://127.0.0.1:2/back", "http://127.0.0.1:3/back"} {
		f := newFlow(t).nativeAgain(registered)
		first := f.allowAt("http://127.0.0.1:2/back", "")
		f.onTwin().allowAt("http://127.0.0.1:3/back", "folder=apps")
		f.read(first.Access).Want(http.StatusForbidden)
		f.wantSites("http://127.0.0.1:3")
	}
}

func TestANativeAppThatRegistersAgainIsItsSite(t *testing.T) {
	f := newFlow(t)
	const anyPort = "http://127.0.0.1/back"
	first, second, stranger := f.nativeAgain(anyPort), f.nativeAgain(anyPort), f.nativeAgain(anyPort)
	token, elsewhere := first.allowAt("http://127.0.0.1:2/back", "").Access, stranger.allowAt("http://127.0.0.1:3/back", "").Access
	first.wantRemembered("http://127.0.0.1:2/back", true)
	second.wantRemembered("http://127.0.0.1:2/back", false)
	second.onTwin().allowAt("http://127.0.0.1:2/back", "folder=apps")
	f.read(token).Want(http.StatusForbidden)
	f.read(elsewhere).Want(http.StatusOK)
	f.wantSites("http://127.0.0.1:2", "http://127.0.0.1:3")
}

func TestWhatACredentialAllowedEndsWithIt(t *testing.T) {
	for name, end := range map[string]request{
		"key":      {URL: "/.account/api/keys/revoke", Body: `{"key": "nostr-key-1"}`},
		"password": {URL: "/.account/api/password", Body: `{"newPassword": "another"}`},
	} {
		t.Run(name, func(t *testing.T) {
			thief := newFlow(t)
			thief.post(request{URL: "/.account/api/password", Key: thief.key, Body: `{"email": "a@example.org", "newPassword": "secret"}`}).Want(http.StatusNoContent)
			owner := thief.onTwin()
			owner.signIn(request{URL: "/idp/login/password", Body: `{"email": "a@example.org", "password": "secret"}`})
			warning := "allowed with it: "
			if name == "password" {
				thief, owner, warning = owner, thief, "allowed with the old one: "
			}
			thief.tokens()
			new(*thief).script()
			owner.allowAt("https://second.example/", "")

			_, named, _ := strings.Cut(owner.browse(request{URL: "/.account/"}).Body, warning)
			named, _, _ = strings.Cut(named, "\n")
			if !strings.Contains(named, "app.example") || !strings.Contains(named, "backup") || strings.Contains(named, "second.example") {
				t.Errorf("the page says that these stop: %s", named)
			}

			end.Key = owner.key
			owner.post(end).Want(http.StatusNoContent)
			owner.wantRemembered(callback, false)
			owner.wantRemembered("https://second.example/", true)
			if listed := owner.wantSites("", "app.example", "second.example"); listed[0].Ended == "" || listed[1].Ended == "" || listed[2].Ended != "" {
				t.Errorf("the apps are %+v", listed)
			}
			owner.browse(request{URL: "/.account/"}).Want(http.StatusOK, ">ended<", "no longer signs in", "must ask you again")
		})
	}
}

func TestEachKeyNamesOnlyWhatItStops(t *testing.T) {
	f := newFlow(t)
	f.tokens()
	byPasskey := new(*f)
	err := server.OpenOffline(t.Context(), testkit.OpenStoreIn(t, f.server.Data), testkit.Blobs(t, f.server.Data), func(s server.Offline) error {
		passkey := account.Passkey{ID: []byte("id"), Account: "alice", JWK: string(jose.EncodeJWK(f.holder.Key.Public()))}
		testkit.WantError(t, s.Accounts.AddPasskey(t.Context(), passkey), "")
		secret, err := s.Accounts.StartSession(t.Context(), testkit.Must(s.Accounts.UsePasskey(t.Context(), &passkey, 0)))
		name, _, _ := strings.Cut(f.cookie, "=")
		byPasskey.cookie = name + "=" + secret
		return err
	})
	testkit.WantError(t, err, "")
	byPasskey.script()
	f.post(request{URL: "/.account/api/keys", Key: f.key, Body: `{"key": "did:key:zDnaerx9CtbPJ1q36T5Ln5wYt3MQYeGRG5ehnPAmxcf5mDZpv"}`}).Want(http.StatusNoContent)

	var stops []string
	for _, key := range f.overview().Keys {
		stops = append(stops, fmt.Sprint(key.Passkey, key.Stops))
	}
	if slices.Sort(stops); !slices.Equal(stops, []string{"false []", "false [the app at app.example]", "true [the script “backup”]"}) {
		t.Errorf("the keys stop %q", stops)
	}
	f.browse(request{URL: "/.account/"}).Want(http.StatusOK, ">does not sign in<")
}

func TestTheLastUseIsShownAtOnceAndStoredLater(t *testing.T) {
	f := newFlow(t)
	code := f.code()
	if used := f.overview().Apps[0].LastUsed; used != 0 {
		t.Errorf("an app without a token was used at %d", used)
	}
	before := time.Now().Unix()
	issued := f.get(f.redemption(code))
	f.browse(request{URL: "/.account/"}).Want(http.StatusOK, "Last used")

	// Only the first node knows of the token's issue, so all that the others see comes from its use.
	reader, watcher := f.onTwin(), f.onTwin()
	reader.read(issued.Access).Want(http.StatusOK)
	noted := reader.overview().Apps[0].LastUsed
	reader.server.Stop()
	if stored := watcher.overview().Apps[0].LastUsed; noted < before || stored != noted {
		t.Errorf("the use after %d is noted as %d and stored as %d", before, noted, stored)
	}
}

func TestThePagesFormMakesALimitedScript(t *testing.T) {
	f := newFlow(t)
	f.browse(request{URL: "/.account/"}).Want(http.StatusOK, `name="folder"`, `name="readOnly"`)
	f.browse(request{Method: http.MethodPost, URL: "/.account/api/scripts", Body: `{"name": "a", "folder": "public", "readOnly": "on"}`}).Want(http.StatusOK).Decode(&f.app)
	f.get(f.asScript())
	if script := f.wantSites("")[0]; script.Limit != (apps.Limit{Folder: "/public/", ReadOnly: true}) || script.LastUsed == 0 {
		t.Errorf("the script is %+v", script)
	}
}

func TestAnOddKeyIDNamesNoKey(t *testing.T) {
	f := newFlow(t)
	token := testkit.Must(jose.Sign(f.holder.Key, jose.Header{KeyID: "a\x00"}, jose.Claims{AuthorizedParty: f.app.ID}))
	f.browse(request{URL: "/idp/session/end?id_token_hint=" + token}).Want(http.StatusOK, "Sign out?")
}
