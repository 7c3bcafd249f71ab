package web_test

import (
	"net"
	"net/http"
	"net/http/httptest"
	"regexp"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// These tests check what docs/operators/security.md says of the pages.

var (
	pagePolicy = regexp.MustCompile(`^default-src 'none'; base-uri 'none'; frame-ancestors 'none'; img-src 'self' data: (\S+); ` +
		`connect-src 'self' wss: ws:; script-src 'nonce-(\w{20,})'; style-src 'nonce-(\w{20,})'$`)
	loadedURL = regexp.MustCompile(`<(?:script|link|img)\b[^>]* (?:src|href)="([^"]*)"`)
)

func TestEveryPageHasItsOwnNonceAndCannotBeFramed(t *testing.T) {
	t.Parallel()
	for _, layout := range []string{"--subdomains=false", "--subdomains"} {
		s, admin := startWithAdmin(t, layout)
		alice := member(t, s, "alice")
		pod := strings.TrimSuffix(alice.webID, "profile/card#me")
		var app struct {
			ID string `json:"client_id"`
		}
		alice.post("/idp/reg", object{"redirect_uris": []string{"https://app.example/"}}).Want(http.StatusCreated).Decode(&app)
		authorize := "/idp/auth?scope=openid&redirect_uri=https://app.example/&client_id=" + app.ID
		consent := authorize + "&response_type=code&code_challenge_method=S256&code_challenge=" + strings.Repeat("a", 43)
		alice.open(consent).Want(http.StatusOK, "Allow")

		nonces := map[string]bool{}
		for who, pages := range map[visitor][]string{
			guest(t, s):                     {"/", "/idp/nostr-login", "/.id", "/.doctor", "/.admin/", "/idp/auth", authorize, pod, pod + "private/", pod + "profile/card"},
			signIn(t, s, testkit.NewKey(t)): {"/idp/nostr-login"},
			admin:                           {"/.admin/"},
			alice:                           {"/.account/", "/.account/files", "/.account/share?path=/private/", consent, "/idp/session/end"},
		} {
			for _, page := range pages {
				got := who.open(page)
				policy := pagePolicy.FindStringSubmatch(got.Header.Get("Content-Security-Policy"))
				if policy == nil || policy[1] != s.URL || policy[2] != policy[3] || nonces[policy[2]] {
					t.Errorf("%s %s: status %d with the policy %q", layout, page, got.Status, got.Header.Get("Content-Security-Policy"))
					continue
				}
				nonces[policy[2]] = true
				for _, found := range loadedURL.FindAllStringSubmatch(got.Body, -1) {
					if url := found[1]; strings.Contains(url, "//") && !strings.HasPrefix(url, s.URL+"/") && !strings.HasPrefix(url, "data:") && !strings.HasPrefix(url, pod) {
						t.Errorf("%s %s loads %s", layout, page, url)
					}
				}
			}
		}
	}
}

func TestNoOtherSiteCanEmbedAFileOfTheFileBrowser(t *testing.T) {
	t.Parallel()
	alice := member(t, servertest.Start(t), "alice")
	alice.upload("/private/me.png", "image/png", png).Want(http.StatusCreated)
	header := alice.open(fileURL("/private/me.png")).Want(http.StatusOK).Header
	if !strings.Contains(header.Get("Content-Security-Policy"), "frame-ancestors 'none'") ||
		header.Get("Cross-Origin-Resource-Policy") != "same-origin" || header.Get("Access-Control-Allow-Origin") != "" {
		t.Errorf("the file comes with %v", header)
	}
}

func TestRoutesThatTakeTheCookieRefuseOtherOrigins(t *testing.T) {
	t.Parallel()
	s, admin := startWithAdmin(t)
	s.SignUp(t, "alice", &admin.key)
	alice := signIn(t, s, admin.key)
	for prefix, routes := range map[string][]string{
		"/.account/api/": {
			"keys", "keys/revoke", "claim", "passkeys/options", "passkeys", "password", "scripts", "apps/remove",
			"files/delete", "sharing", "profile/restore", "profile/follow", "profile/unfollow", "delete",
		},
		"/.admin/api/": {"invites", "bans", "quota"},
		"/idp/":        {"consent", "login/nostr", "login/password", "login/passkey", "login/nip97/poll", "login/signup", "login/adopt", "login/end", "signer/connect"},
	} {
		for _, route := range routes {
			// A sandboxed page in a pod has the origin null, and a pod on a subdomain is the same site.
			for _, header := range [][]string{{"Origin", "https://other.example"}, {"Origin", "null"}, {"Sec-Fetch-Site", "same-site"}} {
				alice.post(prefix+route, nil, header...).WantProblem(http.StatusForbidden, "cross-origin-request")
			}
		}
	}
}

func TestAPictureIsFetchedThroughTheGuard(t *testing.T) {
	t.Parallel()
	inside := httptest.NewUnstartedServer(http.NotFoundHandler())
	inside.Config.ConnState = func(net.Conn, http.ConnState) { t.Error("the host was reached") }
	inside.StartTLS()
	defer inside.Close()
	s, key := servertest.Start(t, "--url", "https://pods.example", "--signup", "open"), testkit.NewKey(t)
	s.SignUp(t, "alice", &key)
	publishProfile(t, s, key, object{"picture": inside.URL + "/me.png"})
	guest(t, s).open("/.id/picture?of="+key.Hex()).Want(http.StatusOK, "<svg")
}
