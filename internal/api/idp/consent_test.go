package idp_test

import (
	"fmt"
	"net/http"
	"net/url"
	"regexp"
	"sync"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func (f *flow) silentTokens() tokens {
	f.Helper()
	return f.get(f.redemption(f.sentBack(f.browse(f.ask("prompt", "none"))).Get("code")))
}

func TestASilentSignInEndsWithTheKeyThatGaveItsConsent(t *testing.T) {
	thief := newFlow(t)
	thief.server.SetPassword(t, "alice", thief.key)
	owner := new(*thief)
	owner.signIn(request{URL: "/idp/login/password", Body: `{"email": "alice@example.org", "password": "secret"}`})
	thief.tokens()
	silent := owner.silentTokens()
	owner.read(silent.Access).Want(http.StatusOK)

	// Once the owner has allowed the app too, later sign-ins rest on that.
	owner.tokens()
	own := owner.silentTokens()
	owner.browse(request{Method: http.MethodPost, URL: "/.account/api/keys/revoke", Body: `{"key": "nostr-key-1"}`}).Want(http.StatusNoContent)
	owner.read(silent.Access).WantProblem(http.StatusUnauthorized, "sign-in-ended")
	owner.wantError(owner.refreshing(silent.Refresh), "invalid_grant")
	owner.read(own.Access).Want(http.StatusOK)
}

func TestConsentToAPageInAPodIsNotLentToAnotherRegistration(t *testing.T) {
	f := newFlow(t)
	page := f.user.Pod + "public/notes/callback.html"
	honest := f.registeredAgain(page)
	honest.allowAt(page, "")
	honest.wantRemembered(page, true)
	f.registeredAgain(page).wantRemembered(page, false)
}

func TestEverySiteOfAClientIDDocumentIsShown(t *testing.T) {
	f := newFlow(t)
	f.app = apps.Registration{Client: apps.Client{ID: f.user.Pod + "public/app"}}
	document := fmt.Sprintf(`{"client_id": %q, "redirect_uris": ["https://first.example/", "https://second.example/"]}`, f.app.ID)
	f.server.Do(t, request{Method: http.MethodPut, URL: f.app.ID, Type: "application/json", Body: document, Key: f.key}).Want(http.StatusCreated)
	f.allowAt("https://first.example/", "folder=apps")
	f.browse(f.ask("redirect_uri", "https://second.example/")).Want(http.StatusOK, "Allow second.example?", "also gets access at <strong>first.example</strong>")
	f.allowAt("https://second.example/", "")
	f.browse(request{URL: "/.account/"}).Want(http.StatusOK, "second.example, first.example", "the app at second.example and first.example")
}

func TestReloadingAnAppOnOneDeviceSignsNoOtherOut(t *testing.T) {
	phone := newFlow(t)
	// Without a refresh token this grant ends first, so it would be the one to go.
	kept := phone.get(phone.redemption(phone.sentBack(phone.browse(phone.consent("allow", "scope", "openid"))).Get("code")))
	laptop := phone.registeredAgain(callback)
	for range 51 {
		laptop.silentTokens()
	}
	phone.read(kept.Access).Want(http.StatusOK)
}

func TestASignInThatRacesWithRemoveGetsACodeOrARefusal(t *testing.T) {
	f := newFlow(t)
	for range 10 {
		f.code()
		var racing sync.WaitGroup
		for range 3 {
			racing.Go(func() {
				answer := f.browse(f.ask("prompt", "none"))
				if back := testkit.Must(url.Parse(answer.Header.Get("Location"))).Query(); !back.Has("code") && back.Get("error") != "consent_required" {
					t.Errorf("the answer is %d, %v: %s", answer.Status, back, answer.Body)
				}
			})
		}
		f.remove("id", "site:app.example")
		racing.Wait()
		f.wantSites()
	}
}

func TestAHostThatOnlyMayLeadHereCanHoldAnApp(t *testing.T) {
	for host, args := range map[string][]string{
		"app.localhost":   {"--url", "https://pods.localhost"},
		"www.example.org": {"--url", "https://example.org", "--subdomains", "--signup", "open"},
		"a.b.example.org": {"--url", "https://example.org", "--subdomains", "--signup", "open"},
	} {
		f := newFlow(t, args...)
		for path, status := range map[string]int{"/callback": 201, "/idp/auth": 400, "/x/../%69dp/auth": 400, "/a%2Fb/../idp/auth": 400, "//idp/auth": 400, "/.account/": 400} {
			f.register(`{"redirect_uris": ["https://` + host + path + `"]}`).Want(status)
		}
	}
}

func TestAnAnswerThatDoesNotCountIsExplainedAndKeepsItsLimit(t *testing.T) {
	f := newFlow(t)
	answer := func(fields string) servertest.Response {
		r := f.consent("allow")
		r.Body, r.Header = fields+"&answer=allow&read-only=on", http.Header{"Accept": {"text/html"}}
		return f.browse(r)
	}
	answer("account=bob&folder=apps").Want(http.StatusOK, "now signed in as alice", `value="apps"`, "checked")
	answer("account=alice&folder=../bob").Want(http.StatusBadRequest, "names no folder", `value="../bob"`, "checked")
	f.wantSites()
}

func TestAnotherAccountsEmptyFormDoesNotLiftALimit(t *testing.T) {
	f := newFlow(t)
	f.allowAt(callback, "folder=apps&read-only=on")
	r := f.consent("deny")
	r.Body, r.Header = "account=bob&folder=&answer=deny", http.Header{"Accept": {"text/html"}}
	f.browse(r).Want(http.StatusOK, "now signed in as alice", `value="apps"`, "checked")
	for typed, shown := range map[string]string{"apps/notes": "apps/notes", "private": "apps", "apps2": "apps"} {
		r.Body = "account=bob&answer=allow&folder=" + typed
		f.browse(r).Want(http.StatusOK, `value="`+shown+`"`, "checked")
	}
}

func TestAPageThatWasLeftOpenDoesNotLiftANewerLimit(t *testing.T) {
	f := newFlow(t)
	// open shows the page now, and returns a function that answers it.
	open := func() func(folder string) servertest.Response {
		page := f.browse(f.ask("prompt", "consent")).Want(http.StatusOK).Body
		shown := regexp.MustCompile(`name="shown-limit" value="([^"]+)"`).FindStringSubmatch(page)[1]
		return func(folder string) servertest.Response {
			r := f.consent("allow")
			r.Body += "&" + url.Values{"shown-limit": {shown}, "folder": {folder}}.Encode()
			return f.browse(r)
		}
	}
	old := open()
	limited := f.onTwin().allowAt(callback, "folder=apps")
	for _, folder := range []string{"", "private"} {
		old(folder).Want(http.StatusOK, "another limit", `value="apps"`)
		f.read(limited.Access).Want(http.StatusForbidden)
	}
	old("apps/notes").Want(http.StatusSeeOther)

	open()("").Want(http.StatusSeeOther)
	f.read(limited.Access).Want(http.StatusOK)
}
