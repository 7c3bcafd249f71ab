package idp_test

import (
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func (f *flow) ask(pairs ...string) request { return request{URL: "/idp/auth" + f.query(pairs...)} }

func TestAnErrorRedirectsOnlyToASiteThatTheUserKnows(t *testing.T) {
	faults := map[[2]string]string{
		{"response_type", ""}: "invalid_request", {"response_type", "token"}: "unsupported_response_type",
		{"code_challenge", ""}: "invalid_request", {"code_challenge", "short"}: "invalid_request",
		{"code_challenge_method", "plain"}: "invalid_request", {"code_challenge_method", ""}: "invalid_request",
		{"prompt", "none login"}: "invalid_request", {"max_age", "-1"}: "invalid_request", {"id_token_hint", "a.b.c"}: "invalid_request",
		{"request", "a.b.c"}: "request_not_supported", {"request_uri", "https://app.example/r"}: "request_uri_not_supported",
		{"registration", "{}"}: "registration_not_supported",
	}
	f := newFlow(t)
	for fault, code := range faults {
		f.server.Do(t, f.ask(fault[:]...)).Want(http.StatusBadRequest, `href="`+callback, "error="+code)
		f.browse(f.consent("allow", fault[:]...)).Want(http.StatusBadRequest, "error="+code)
	}
	f.code()
	for fault, code := range faults {
		if told := f.sentBack(f.browse(f.ask(fault[:]...))); told.Get("error") != code || told.Has("code") || told.Get("from") != "login" {
			t.Errorf("%v: the app is told %v, want %s", fault, told, code)
		}
	}
	f.browse(f.ask("response_mode", "form_post")).WantProblem(http.StatusBadRequest, "bad-authorization-request", "response_mode")
	f.browse(request{URL: f.ask().URL + "&redirect_uri=https://second.example/"}).WantProblem(http.StatusBadRequest, "bad-authorization-request", "more than one redirect_uri")
	for want, r := range map[string]request{"#code=": f.ask("response_mode", "fragment"), "#error=": f.ask("response_mode", "fragment", "max_age", "x")} {
		if location := f.browse(r).Header.Get("Location"); !strings.HasPrefix(location, callback+want) {
			t.Errorf("the browser is sent to %s, want %s", location, want)
		}
	}
}

func TestOptionalParametersAreIgnored(t *testing.T) {
	f := newFlow(t)
	r := f.consent("allow", "display", "popup", "acr_values", "gold", "ui_locales", "fr", "login_hint", "a", "claims", "{}", "prompt", "unknown", "max_age", "9223372036854775807")
	f.get(f.redemption(f.sentBack(f.browse(r)).Get("code")))
}

func TestAnAppCanAskForANewSignIn(t *testing.T) {
	f := newFlow(t)
	earlier := f.tokens()
	time.Sleep(time.Until(time.Now().Truncate(time.Second).Add(time.Second))) // auth_time counts in seconds.

	var back []string
	for _, r := range []request{f.ask("prompt", "login"), f.ask("max_age", "0"), f.consent("allow", "prompt", "login")} {
		login := f.browse(r).Want(http.StatusSeeOther).Header.Get("Location")
		f.browse(request{URL: login}).Want(http.StatusOK, "Sign in")
		back = append(back, testkit.Must(url.Parse(login)).Query().Get("return"))
		if skipped := f.browse(request{URL: back[len(back)-1]}).Header.Get("Location"); skipped != login {
			t.Errorf("without a new sign-in the browser is sent to %s", skipped)
		}
	}
	if told := f.sentBack(f.browse(f.ask("prompt", "none", "max_age", "0"))); told.Get("error") != "login_required" {
		t.Errorf("the app is told %v", told)
	}
	f.get(f.redemption(f.sentBack(f.browse(f.ask("max_age", "3600"))).Get("code")))

	f.signIn(request{URL: "/idp/login/nostr", Key: f.key})
	for _, next := range back {
		f.get(f.redemption(f.sentBack(f.browse(request{URL: next})).Get("code")))
	}
	// An ID token from the session before ends its app's sign-in, but not this session.
	f.browse(request{URL: "/idp/session/end?id_token_hint=" + earlier.ID}).Want(http.StatusOK, "Sign out?")
	f.read(earlier.Access).Want(http.StatusUnauthorized)
	f.browse(request{URL: "/.account/api/"}).Want(http.StatusOK)
}

func TestAHintGetsNoCodeForAnotherUser(t *testing.T) {
	f := newFlow(t)
	alices := f.tokens().ID
	f.get(f.redemption(f.sentBack(f.browse(f.ask("prompt", "none", "id_token_hint", alices))).Get("code")))

	bob := new(testkit.NewKey(t))
	f.server.SignUp(t, "bob", bob)
	f.signIn(request{URL: "/idp/login/nostr", Key: bob})
	allow := f.consent("allow")
	allow.Body = "account=bob&answer=allow"
	f.sentBack(f.browse(allow))
	for _, prompt := range []string{"none", ""} {
		if told := f.sentBack(f.browse(f.ask("prompt", prompt, "id_token_hint", alices))); told.Get("error") != "login_required" || told.Has("code") {
			t.Errorf("the app is told %v", told)
		}
	}
}

func TestNativeApps(t *testing.T) {
	f := newFlow(t)
	const metadata = `{"application_type": %q, "token_endpoint_auth_method": "none", "redirect_uris": ["http://127.0.0.1:1/back", "https://app.example/", "org.example:/back"]}`
	f.app = apps.Registration{}
	f.register(fmt.Sprintf(metadata, "web")).Decode(&f.app)
	f.browse(f.consent("allow", "redirect_uri", "http://127.0.0.1:2/back")).WantProblem(http.StatusBadRequest, "wrong-redirect-uri")

	f.register(fmt.Sprintf(metadata, "native")).Decode(&f.app)
	for _, other := range []string{"http://127.0.0.1:2/other", "http://localhost:2/back", "https://app.example:2/", "HTTPS://app.example/", "https://app.example/#"} {
		f.browse(f.consent("allow", "redirect_uri", other)).WantProblem(http.StatusBadRequest, "wrong-redirect-uri")
	}
	for _, own := range []string{"http://127.0.0.1:2/back", "org.example:/back"} {
		location := f.browse(f.consent("allow", "redirect_uri", own)).Header.Get("Location")
		f.get(f.redemption(testkit.Must(url.Parse(location)).Query().Get("code"), "redirect_uri", own))
	}
	// The user is asked again, because another app on the device could be using the scheme.
	f.browse(f.ask("redirect_uri", "org.example:/back")).Want(http.StatusOK, "Allow org.example")
}

func TestAnAppInAPodDoesNotPassForTheServer(t *testing.T) {
	f := newFlow(t, "--url", "https://pods.example", "--signup", "open")
	for _, redirect := range []string{"https://pods.example/mallory/app", "https://PODS.example:443/mallory/app"} {
		f.register(`{"redirect_uris": ["` + redirect + `"]}`).Want(http.StatusCreated).Decode(&f.app)
		f.browse(f.ask("redirect_uri", redirect)).Want(http.StatusOK, "Allow pods.example/mallory?")
	}
}

func TestAClientIDDocumentBoundsWhatItsAppGets(t *testing.T) {
	f := newFlow(t)
	f.app = apps.Registration{Client: apps.Client{ID: f.user.Pod + "public/app"}}
	publish := func(more string) {
		document := fmt.Sprintf(`{"client_id": %q, "redirect_uris": [%q], %s}`, f.app.ID, callback, more)
		f.server.Do(t, request{Method: http.MethodPut, URL: f.app.ID, Type: "application/json", Body: document, Key: f.key}).WantWritten()
	}
	for more, offline := range map[string]bool{`"scope": "openid webid"`: false, `"scope": "webid offline_access"`: true, `"grant_types": ["authorization_code"]`: false} {
		if publish(more); (f.tokens().Refresh != "") != offline {
			t.Errorf("%s: a refresh token is given: %t", more, !offline)
		}
	}
	publish(`"token_endpoint_auth_method": "private_key_jwt"`)
	f.browse(f.consent("allow")).WantProblem(http.StatusBadRequest, "bad-client", "must be none")
}
