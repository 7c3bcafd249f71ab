package idp_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestConsentIsAskedRememberedAndRevocable(t *testing.T) {
	f := newFlow(t)
	ask := f.ask
	wantError := func(values url.Values, want string) {
		t.Helper()
		if values.Get("error") != want || values.Has("code") == (want != "") {
			t.Errorf("the app is told %v, want the error %q", values, want)
		}
	}
	wantError(f.sentBack(f.server.Do(t, ask("prompt", "none"))), "login_required")
	if location := f.server.Do(t, ask()).Want(http.StatusSeeOther).Header.Get("Location"); !strings.HasPrefix(location, "/idp/nostr-login?return=%2Fidp%2Fauth") {
		t.Errorf("a stranger is sent to %s", location)
	}
	wantError(f.sentBack(f.browse(ask("prompt", "none"))), "consent_required")
	f.browse(ask("answer", "allow", "account", "alice")).Want(http.StatusOK, "Allow app.example?")
	wantError(f.sentBack(f.browse(f.consent("deny"))), "access_denied")

	issued := f.tokens()
	wantError(f.sentBack(f.browse(ask())), "")
	wantError(f.sentBack(f.browse(ask("prompt", "none"))), "")
	f.browse(ask("prompt", "consent")).Want(http.StatusOK, "Allow app.example?")
	// The user allowed one site, whatever others the app registered.
	f.browse(ask("redirect_uri", "https://second.example/")).Want(http.StatusOK, "Allow second.example?")

	f.browse(request{Method: http.MethodPost, URL: "/.account/api/apps/remove", Body: `{"client": "` + f.app.ID + `"}`}).Want(http.StatusNoContent)
	f.read(issued.Access).WantProblem(http.StatusUnauthorized, "sign-in-ended")
	f.post(f.refreshing(issued.Refresh)).Want(http.StatusBadRequest, "invalid_grant")
	wantError(f.sentBack(f.browse(ask("prompt", "none"))), "consent_required")
}

func TestAForgedConsentIsRefused(t *testing.T) {
	f := newFlow(t)
	for _, header := range []http.Header{
		{"Origin": {"https://app.example"}}, {"Origin": {"null"}}, {"Sec-Fetch-Site": {"same-site"}}, {"Sec-Fetch-Site": {"cross-site"}},
	} {
		forged := f.consent("allow")
		forged.Header = header
		f.browse(forged).Want(http.StatusForbidden)
	}
	// An app may post its request, but not the user's answer with it.
	posted := f.browse(request{Method: http.MethodPost, URL: "/idp/auth", Type: formType, Body: f.query("answer", "allow", "account", "alice")[1:]})
	f.browse(request{URL: posted.Want(http.StatusSeeOther).Header.Get("Location")}).Want(http.StatusOK, "Allow")
	// Nor does an answer count for an account that the page did not show.
	other := f.consent("allow")
	other.Body = "account=bob&answer=allow"
	f.browse(other).Want(http.StatusOK, "Allow")
	f.browse(request{URL: "/.account/api/"}).Want(http.StatusOK, `"apps": []`)
}

func TestTheBrowserGoesOnlyToARegisteredRedirect(t *testing.T) {
	f := newFlow(t)
	for _, redirect := range []string{"https://evil.example/", callback + "x", "https://app.example/back", "https://app.example/back/../evil?from=login", ""} {
		for _, r := range []request{{URL: "/idp/auth" + f.query("redirect_uri", redirect, "prompt", "none")}, f.consent("allow", "redirect_uri", redirect)} {
			f.browse(r).WantProblem(http.StatusBadRequest, "wrong-redirect-uri")
		}
	}
	f.browse(f.consent("allow", "client_id", "unknown")).WantProblem(http.StatusBadRequest, "bad-client", "not registered")
	for _, back := range []string{"https://evil.example/", "//evil.example/", "/alice/public/page.html", "/idp/../alice/", "@evil.example"} {
		if got := f.browse(request{URL: "/idp/nostr-login?return=" + url.QueryEscape(back)}).Header.Get("Location"); got != f.server.URL+"/.account/" {
			t.Errorf("after signing in, return=%s leads to %s", back, got)
		}
	}
}

func TestRegistration(t *testing.T) {
	f := newFlow(t)
	f.register(`{"redirect_uris": ["http://localhost:8080/", "org.example.app:/back"], "client_id": "chosen", "secret_hash": "x", "token_endpoint_auth_method": "none",
		"grant_types": ["authorization_code", "client_credentials"]}`).Want(http.StatusCreated, `"client_secret_expires_at": 0`).Decode(&f.app)
	if f.app.ID == "chosen" || len(f.app.GrantTypes) != 1 {
		t.Errorf("the registration is %+v", f.app)
	}
	f.post(f.tokenRequest(url.Values{"grant_type": {"client_credentials"}})).Want(http.StatusBadRequest, "unauthorized_client")
	for metadata, reason := range map[string]string{
		`{}`: "redirect_uris", `[]`: "JSON",
		`{"redirect_uris": ["javascript:alert(1)"]}`:                                           "not the address",
		`{"redirect_uris": ["https://äpp.example/"]}`:                                          "ASCII",
		`{"redirect_uris": ["https://app.example/a/..\\b"]}`:                                   "not the address",
		`{"redirect_uris": ["http://app.example/"]}`:                                           "https",
		`{"redirect_uris": ["https://app.example/#a"]}`:                                        "fragment",
		`{"redirect_uris": ["https://a@app.example/"]}`:                                        "not the address",
		`{"redirect_uris": ["https://app.example/` + strings.Repeat("a", 9000) + `"]}`:         "8 KiB",
		`{"redirect_uris": ["https://app.example/"], "grant_types": ["client_credentials"]}`:   "account page",
		`{"redirect_uris": ["https://app.example/"], "token_endpoint_auth_method": "unknown"}`: "must be one of",
	} {
		code := "invalid_redirect_uri"
		if slices.Contains([]string{"JSON", "8 KiB", "account page", "must be one of"}, reason) {
			code = "invalid_client_metadata"
		}
		f.register(metadata).Want(http.StatusBadRequest, code, reason)
	}
}

func TestClientIDDocuments(t *testing.T) {
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		fmt.Fprintf(w, "\ufeff"+`{"client_id": "http://%s/id", "client_name": "<i>App</i>", "redirect_uris": [%q]}`, r.Host, callback)
	}))
	defer host.Close()
	f := newFlow(t)
	f.app = apps.Registration{Client: apps.Client{ID: host.URL + "/copy"}}
	f.browse(f.consent("allow")).WantProblem(http.StatusBadRequest, "bad-client", "not its own URL")
	f.app.ID = host.URL + "/id"
	f.browse(request{URL: "/idp/auth" + f.query()}).Want(http.StatusOK, "&lt;i&gt;App")
	f.browse(f.consent("allow", "redirect_uri", "https://second.example/")).WantProblem(http.StatusBadRequest, "wrong-redirect-uri")
	f.read(f.tokens().Access).Want(http.StatusOK)
}

func TestAClientIDDocumentInAPodCountsOnlyIfItIsPublic(t *testing.T) {
	// The server could not fetch from itself under this name, so it must read the document directly.
	f := newFlow(t, "--url", "https://localhost.invalid", "--signup", "open")
	for folder, status := range map[string]int{"public": http.StatusSeeOther, "private": http.StatusBadRequest} {
		f.app.ID = f.user.Pod + folder + "/app"
		document := fmt.Sprintf(`{"client_id": %q, "redirect_uris": [%q]}`, f.app.ID, callback)
		f.server.Do(t, request{Method: http.MethodPut, URL: f.app.ID, Type: "application/json", Body: document, Key: f.key}).Want(http.StatusCreated)
		f.browse(f.consent("allow")).Want(status)
	}
}

func TestLogoutAsksUnlessTheAppProvesWhoItSignedIn(t *testing.T) {
	f := newFlow(t)
	f.register(`{"redirect_uris": ["` + callback + `"], "post_logout_redirect_uris": ["https://app.example/bye"]}`).Decode(&f.app)
	issued := f.tokens()
	logout := func(hint, back string) request {
		return request{URL: "/idp/session/end?" + with(url.Values{}, "id_token_hint", hint, "post_logout_redirect_uri", back, "state", "s")}
	}
	for _, hint := range []string{"", issued.Access, issued.ID[:len(issued.ID)-8] + "AAAAAAAA"} {
		f.browse(logout(hint, "https://app.example/bye")).Want(http.StatusOK, "Sign out?")
	}
	f.browse(request{URL: logout(issued.ID, "https://app.example/bye").URL + "&client_id=another"}).Want(http.StatusOK, "Sign out?")
	f.server.Do(t, logout(issued.ID, "https://evil.example/")).Want(http.StatusOK, "You are signed out")
	f.read(issued.Access).Want(http.StatusOK)

	if got := testkit.Must(url.Parse(f.browse(logout(issued.ID, "https://app.example/bye")).Header.Get("Location"))); got.String() != "https://app.example/bye?state=s" {
		t.Errorf("the browser is sent to %s", got)
	}
	f.read(issued.Access).Want(http.StatusUnauthorized)
	f.browse(request{URL: "/.account/api/"}).Want(http.StatusUnauthorized)
}
