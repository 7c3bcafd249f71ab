package web_test

import (
	"net/http"
	"net/url"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestOnlyABrowserGetsAPageAndOnlyOfWhatItMayRead(t *testing.T) {
	t.Parallel()
	for _, layout := range [][]string{nil, {"--subdomains"}, {"--single-user"}} {
		s := servertest.Start(t, layout...)
		alice := member(t, s, "alice")
		root := strings.TrimSuffix(alice.webID, "profile/card#me")
		alice.upload("/private/diary.txt", "text/plain", "x").Want(http.StatusCreated)

		alice.open(root).Want(http.StatusOK, `href="`+root+`public/"`)
		alice.open(root+"profile/card").Want(http.StatusOK, "Linked one way")
		closed := alice.open(root+"private/").Want(http.StatusUnauthorized, "not public")
		if lacks(t, closed, "diary"); closed.Header.Get("WWW-Authenticate") == "" {
			t.Error("the page has no challenge")
		}
		alice.open(root+"private/missing").Want(http.StatusUnauthorized, "not public")
		alice.do(request{URL: root + "private/", Key: &alice.key}, "Accept", "text/html").Want(http.StatusOK, "<bdi>diary.txt")
		lacks(t, alice.do(request{URL: root + "private/", Key: new(testkit.NewKey(t))}, "Accept", "text/html").Want(http.StatusForbidden), "diary")

		for _, accept := range []string{"", "*/*", "text/*", "text/html;q=0.9, text/turtle", "text/html, application/ld+json"} {
			for _, path := range []string{"", "profile/card", "private/"} {
				if got := alice.do(request{URL: root + path}, "Accept", accept).Header.Get("Content-Type"); strings.Contains(got, "html") {
					t.Errorf("%s%s with Accept %q is %s", root, path, accept, got)
				}
			}
		}
	}
}

func TestAPrivateProfileStaysPrivate(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice := member(t, s, "alice")
	host := otherHost(t, map[string][2]string{"/me.png": {"image/png", png}})
	s.Do(t, request{Method: http.MethodPatch, URL: "/alice/profile/card", Key: &alice.key, Type: "application/sparql-update",
		Body: `PREFIX v: <http://www.w3.org/2006/vcard/ns#> INSERT DATA { <#me> v:fn "Hidden Name"; v:hasPhoto <` + host + `/me.png> }`}).Want(http.StatusNoContent)
	query, stranger := url.QueryEscape(alice.webID), guest(t, s)
	stranger.open("/.id?q="+query).Want(http.StatusOK, "Hidden Name", "nostr-key-1")
	stranger.open("/.id/picture?of="+query).Want(http.StatusOK, png)

	s.Do(t, request{Method: http.MethodDelete, URL: "/alice/profile/.acl", Key: &alice.key}).Want(http.StatusNoContent)
	stranger.open("/alice/profile/card").Want(http.StatusUnauthorized)
	for _, page := range []string{"/.id?q=" + query, "/.doctor?q=" + query, "/.doctor?q=" + alice.key.Hex(), "/.id/picture?of=" + query} {
		lacks(t, stranger.open(page).Want(http.StatusOK), "Hidden Name", "nostr-key-1", png, "data-remedy")
	}
	alice.open("/.doctor?q="+query).Want(http.StatusOK, `data-remedy="publish"`)
	alice.share("/profile/card", "anyone").Want(http.StatusNoContent)
	stranger.open("/alice/profile/card").Want(http.StatusOK, "Hidden Name")
}

func TestListingAStrangersKeyDoesNotTakeTheirName(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	mallory, famous := member(t, s, "mallory"), testkit.NewKey(t)
	publishProfile(t, s, famous, object{"name": "Famous"})
	mallory.post("/.account/api/keys", object{"key": famous.Hex()}).Want(http.StatusNoContent)

	lacks(t, mallory.open("/mallory/profile/card").Want(http.StatusOK), "Famous")
	page := mallory.open("/.id?q=" + famous.DID()).Want(http.StatusSeeOther).Header.Get("Location")
	lacks(t, mallory.open(page).Want(http.StatusOK, "Famous"), "mallory")
}

func TestAPageShowsTheSettingApartFromTheDetail(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "--max-fetch", "1KiB")
	large := [2]string{"application/json", strings.Repeat(" ", 2048)}
	host := otherHost(t, map[string][2]string{"/card": large, "/.well-known/nostr.json": large})
	name := "alice@" + strings.Replace(host, "http://127.0.0.1", "localhost", 1)
	for _, c := range []struct {
		page            string
		status          int
		detail, setting string
	}{
		{"/.admin/api/figures", http.StatusForbidden, "administrators. Sign in", "--relay-admin"},
		{"/.doctor?q=" + name, http.StatusBadRequest, "is over 1 KiB.", "--max-fetch"},
		{"/.id?q=" + name, http.StatusBadRequest, "is over 1 KiB.", "--max-fetch"},
		{"/.id?q=" + url.QueryEscape(host+"/card#me"), http.StatusOK, "is over 1 KiB.", "--max-fetch"},
	} {
		page := guest(t, s).open(c.page).Want(c.status, c.detail, "For the operator: the setting is <code>"+c.setting+"</code>")
		lacks(t, page, "("+c.setting+")")
	}
}

const png = "\x89PNG\r\n\x1a\nnot much of a picture"

func TestPicturesComeThroughTheServerAndOnlyAsRasters(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "--max-picture", "1KiB")
	alice := member(t, s, "alice")
	alice.upload("/public/me.png", "image/png", png).Want(http.StatusCreated)
	alice.upload("/private/me.png", "image/png", png).Want(http.StatusCreated)
	host := otherHost(t, map[string][2]string{
		"/mislabelled": {"text/html", png}, "/large": {"image/png", png + strings.Repeat(".", 1024)},
		"/drawing": {"image/png", `<svg xmlns="http://www.w3.org/2000/svg"><script>not much of a picture</script></svg>`},
	})
	for picture, shown := range map[string]bool{
		host + "/mislabelled": true, s.URL + "/alice/public/me.png": true,
		host + "/large": false, host + "/drawing": false, host + "/missing": false, s.URL + "/alice/private/me.png": false, "javascript:alert(1)": false,
	} {
		key := testkit.NewKey(t)
		publishProfile(t, s, key, object{"picture": picture, "website": "javascript:alert(1)"})
		got := alice.open("/.id/picture?of=" + key.Hex()).Want(http.StatusOK)
		if strings.Contains(got.Body, "not much") != shown || (got.Header.Get("Content-Type") == "image/png") != shown {
			t.Errorf("%s: %s, %q", picture, got.Header.Get("Content-Type"), got.Body)
		}
		lacks(t, alice.open(alice.open("/.id/"+key.Hex()).Header.Get("Location")).Want(http.StatusOK), picture, "javascript")
	}
}
