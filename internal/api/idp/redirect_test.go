package idp_test

import (
	"fmt"
	"net/http"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// wantRefused checks that a redirect URI is refused in a registration, and in a Client ID
// document, whose other URIs keep working.
func (f *flow) wantRefused(uri string) {
	f.Helper()
	f.register(fmt.Sprintf(`{"redirect_uris": [%q]}`, uri)).Want(http.StatusBadRequest, "invalid_redirect_uri")
	f.app = apps.Registration{Client: apps.Client{ID: f.user.Pod + "public/app"}}
	document := fmt.Sprintf(`{"client_id": %q, "redirect_uris": [%q, %q]}`, f.app.ID, callback, uri)
	f.server.Do(f, request{Method: http.MethodPut, URL: f.app.ID, Type: "application/json", Body: document, Key: f.key}).WantWritten()
	f.browse(f.consent("allow", "redirect_uri", uri)).WantProblem(http.StatusBadRequest, "wrong-redirect-uri")
	f.browse(f.ask("prompt", "consent")).Want(http.StatusOK)
}

func TestOnThisServerACodeGoesOnlyToAPlainPathInAPod(t *testing.T) {
	const own = "https://pods.example"
	for layout, site := range map[string]string{"--subdomains=false": "pods.example/alice", "--subdomains": "alice.pods.example", "--single-user": "pods.example/apps"} {
		t.Run(layout, func(t *testing.T) {
			f := newFlow(t, "--url", own, "--signup=open", layout)
			for _, path := range []string{
				"/idp/auth?prompt=none", "/%69dp/auth", "/.account/", "/.well-known/openid-configuration", "/" + strings.Repeat("ab", 32) + ".html",
				"/alice%2Fx/../other/cb.html", "//alice/cb.html", "/relay",
			} {
				f.wantRefused(own + path)
			}
			for _, path := range []string{"a%2Fb", "a%5Cb", "../other/cb", "a/%2e%2E/cb", "a/.%2e/cb", "./cb", "a//cb", "a b", "a/.. ", "a?b c", ".well-known/solid", "a.acl"} {
				f.wantRefused(f.user.Pod + path)
			}
			f.wantRefused(strings.Replace(f.user.Pod, ".example", ".example.", 1) + "cb")
			f.wantRefused(strings.Replace(f.user.Pod, ".example", ".example:0443", 1) + "cb")
			if layout != "--single-user" {
				f.wantRefused(own + "/alice")
				f.wantRefused(own)
			}
			if layout == "--subdomains" {
				f.wantRefused(own + "/alice/cb")
				f.wantRefused("https://a.b.pods.example/idp/auth")
			}

			plain := f.user.Pod + "apps/My%20app/cb.html?a=b"
			f = f.registeredAgain(plain)
			f.browse(f.ask("redirect_uri", plain)).Want(http.StatusOK, "Allow "+site+"?", ">"+plain+"<")
			f.allowAt(plain, "")
			f.register(`{"redirect_uris": ["` + callback + `"], "post_logout_redirect_uris": ["` + own + `/.account/"]}`).Want(http.StatusCreated)
		})
	}
}

func TestAHostOrPortThatABrowserWouldRewriteIsRefused(t *testing.T) {
	f := newFlow(t)
	for _, host := range []string{
		"app.example:0443", "app.example:", "app.example:65536", "2130706433", "0x7f.1", "127.1", "010.0.0.1", "192.0.2.1.", "app.0x", "[0:0:0:0:0:0:0:1]",
		"[::ffff:192.0.2.1]", "app..example", "xn--app-.example", strings.Repeat("a", 600),
	} {
		f.wantRefused("https://" + host + "/cb")
	}
	port := f.server.URL[strings.LastIndexByte(f.server.URL, ':'):]
	for _, host := range []string{"localhost", "127.0.0.1", "[::1]", "alice.localhost"} {
		if alias := "http://" + host + port; alias != f.server.URL {
			f.wantRefused(alias + "/alice/cb")
		}
	}
}

func TestAPathThatCanBeReadInTwoWaysIsRefused(t *testing.T) {
	f := newFlow(t, "--url", "https://example.org", "--subdomains", "--signup", "open")
	for _, uri := range []string{"https://www.example.org/a%2Fé/../idp/auth", "https://app.example/a%2f|/../cb"} {
		f.wantRefused(uri)
	}
	for _, uri := range []string{"https://app.example/a%2Fb/cb", "https://app.example/café/cb"} {
		f.register(fmt.Sprintf(`{"redirect_uris": [%q]}`, uri)).Want(http.StatusCreated)
	}
}

func TestAStoredRedirectURIIsCheckedAgain(t *testing.T) {
	f := newFlow(t)
	uri := f.server.URL + "/alice%2Fx/../other/cb.html"
	metadata := fmt.Sprintf(`{"client_id": "old", "redirect_uris": [%q], "grant_types": ["authorization_code"], "token_endpoint_auth_method": "none"}`, uri)
	testkit.WantError(t, testkit.OpenStoreIn(t, f.server.Data).Exec(t.Context(), `INSERT INTO clients VALUES ('old', ?, NULL, 1)`, metadata), "")
	for _, f := range []*flow{f, f.onTwin()} {
		for _, r := range []request{f.consent("allow", "client_id", "old", "redirect_uri", uri), f.ask("client_id", "old", "redirect_uri", uri, "prompt", "none")} {
			f.browse(r).WantProblem(http.StatusBadRequest, "wrong-redirect-uri", "plain path")
		}
	}
}
