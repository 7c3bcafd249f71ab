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
		Body: `PREFIX v: <http://www.w3.org/2006/vcard/ns#> INSERT DATA { <#me> v:fn "Hidden Name"; v:hasPhoto <` + host + `/me.png> }`}).Want(http.StatusOK)
	asked, stranger := url.QueryEscape(alice.webID), guest(t, s)
	stranger.open("/.id?q="+asked).Want(http.StatusOK, "Hidden Name", "nostr-key-1")
	stranger.open("/.id/picture?of="+asked).Want(http.StatusOK, png)

	s.Do(t, request{Method: http.MethodDelete, URL: "/alice/profile/.acl", Key: &alice.key}).Want(http.StatusOK)
	stranger.open("/alice/profile/card").Want(http.StatusUnauthorized)
	for _, page := range []string{"/.id?q=" + asked, "/.doctor?q=" + asked, "/.doctor?q=" + alice.key.Hex(), "/.id/picture?of=" + asked} {
		lacks(t, stranger.open(page).Want(http.StatusOK), "Hidden Name", "nostr-key-1", png, "data-remedy")
	}
	alice.open("/.doctor?q="+asked).Want(http.StatusOK, `data-remedy="publish"`)
	alice.share("/profile/card", "anyone").Want(http.StatusOK)
	stranger.open("/alice/profile/card").Want(http.StatusOK, "Hidden Name")
}

func TestListingAStrangersKeyBorrowsNothing(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	mallory, famous := member(t, s, "mallory"), testkit.NewKey(t)
	publishProfile(t, s, famous, object{"name": "Famous"})
	mallory.post("/.account/api/keys", object{"key": famous.Hex()}).Want(http.StatusOK)

	lacks(t, mallory.open("/mallory/profile/card").Want(http.StatusOK), "Famous")
	page := mallory.open("/.id?q=" + famous.DID()).Want(http.StatusSeeOther).Header.Get("Location")
	lacks(t, mallory.open(page).Want(http.StatusOK, "Famous"), "mallory")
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
