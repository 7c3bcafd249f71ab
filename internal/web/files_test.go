package web_test

import (
	"fmt"
	"html"
	"net/http"
	"net/url"
	"regexp"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestOnlyTheOwnersOwnPagesReachTheFiles(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice, bob, secret := member(t, s, "alice"), member(t, s, "bob"), fileURL("/private/secret.txt")
	alice.upload("/private/secret.txt", "text/plain", "the secret").Want(http.StatusCreated)
	alice.open(secret).Want(http.StatusOK, "the secret")

	alice.open("/alice/private/secret.txt").Want(http.StatusUnauthorized)
	guest(t, s).open(secret).Want(http.StatusUnauthorized)
	signIn(t, s, testkit.NewKey(t)).open(secret).Want(http.StatusUnauthorized)
	bob.open(secret).Want(http.StatusNotFound)
	bob.open(secret + "&account=alice").Want(http.StatusConflict)
	bob.open("/.account/files?pod=alice&path=/private/").Want(http.StatusForbidden)
	bob.open(fileURL("/../alice/private/secret.txt")).Want(http.StatusBadRequest)
	s.Do(t, request{URL: secret + "&account=alice", Key: &bob.key}).Want(http.StatusForbidden)
	for _, site := range []string{"same-site", "cross-site"} {
		alice.do(request{URL: secret}, "Sec-Fetch-Site", site).Want(http.StatusForbidden)
	}
	for _, from := range []string{"null", "http://alice.localhost"} {
		alice.do(request{Method: http.MethodPut, URL: secret, Type: "text/plain", Body: "x"}, "Origin", from).Want(http.StatusForbidden)
		alice.post("/.account/api/sharing", object{"path": "/private/", "audience": "anyone"}, "Origin", from).Want(http.StatusForbidden)
		alice.post("/.account/api/delete", object{"name": "alice"}, "Origin", from).Want(http.StatusForbidden)
	}
	alice.upload("/private/secret.txt.acl", "text/turtle", "").WantProblem(http.StatusBadRequest, "bad-path", "reserved")
}

func TestAFileRunsNothingWithTheSession(t *testing.T) {
	t.Parallel()
	for _, layout := range [][]string{nil, {"--subdomains"}} {
		alice := member(t, servertest.Start(t, layout...), "alice")
		for _, file := range []struct{ mediaType, body, disposition string }{
			{"text/html", "<script></script>", "inline"},
			{"image/svg+xml", "", "inline"},
			{"application/xhtml+xml", strings.Repeat("large ", 200_000), "attachment"},
		} {
			alice.upload("/private/a%22b", file.mediaType, file.body).WantWritten()
			got := alice.open(fileURL("/private/a%22b")).Want(http.StatusOK)
			policy := got.Header.Get("Content-Security-Policy")
			if got.Body != file.body || !strings.HasPrefix(policy, "sandbox") || strings.Contains(policy, "allow-s") ||
				got.Header.Get("Content-Disposition") != file.disposition+`; filename="a\"b"` || got.Header.Get("X-Content-Type-Options") != "nosniff" {
				t.Errorf("%v, %s: %d bytes with %v", layout, file.mediaType, len(got.Body), got.Header)
			}
		}
	}
}

func TestSharingGrantsWhatItSays(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice, editor, reader, stranger := member(t, s, "alice"), member(t, s, "editor"), testkit.NewKey(t), testkit.NewKey(t)
	const folder, file = "/private/a%3Ab%20c/", "/private/a%3Ab%20c/d%3Ae.txt"
	alice.upload(file, "text/plain", "x").Want(http.StatusCreated)
	people := []object{{"id": " nostr:" + reader.Hex()}, {"id": editor.webID, "edits": true}, {"id": ""}}

	// want says who may read (r) and write (w), in this order: someone anonymous, a stranger,
	// the reader, the editor and the owner.
	for _, step := range []struct{ path, audience, want, shown string }{
		{folder, "people", "-- -- r- rw rw", "2 people"},
		{file, "me", "-- -- -- -- rw", "Only me"},
		{file, "anyone", "r- r- r- rw rw", "Anyone"},
		{file, "folder", "-- -- r- rw rw", "2 people"},
		{folder, "me", "-- -- -- -- rw", "Only me"},
	} {
		alice.share(step.path, step.audience, people...).Want(http.StatusNoContent)
		var got []string
		for _, key := range []*testkit.Key{nil, &stranger, &reader, &editor.key, &alice.key} {
			may := []byte("--")
			for i, r := range []request{{}, {Method: http.MethodPut, Type: "text/plain", Body: "y"}} {
				if r.URL, r.Key = "/alice"+file, key; s.Do(t, r).Status/100 == 2 {
					may[i] = "rw"[i]
				}
			}
			got = append(got, string(may))
		}
		if strings.Join(got, " ") != step.want {
			t.Errorf("%s for %s: %v, want %s", step.path, step.audience, got, step.want)
		}
		s.Do(t, request{URL: "/alice" + step.path + ".acl", Key: &editor.key}).Want(http.StatusForbidden)
		alice.open("/.account/files?path="+url.QueryEscape(folder)).Want(http.StatusOK, `d:e.txt: </span><span class="icon`, step.shown+"</a>")
	}

	alice.share(file, "people").WantProblem(http.StatusBadRequest, "people-required")
	alice.share(file, "people", object{"id": "did:key:z>; acl:agentClass foaf:Agent; a <x:y"}).Want(http.StatusBadRequest)
	lacks(t, alice.share(file, "people", object{"id": "nsec1hidden"}).WantProblem(http.StatusBadRequest, "bad-identity", "secret key"), "hidden")
	alice.share(file, "everybody").Want(http.StatusBadRequest)
	alice.share("/private/missing", "anyone").Want(http.StatusNotFound)
	for _, path := range []string{"/", "/profile/", "/profile/card"} {
		alice.share(path, "me").Want(http.StatusConflict)
	}
}

func TestRulesThatThePageCannotShowAreNotCalledPrivate(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice := member(t, s, "alice")
	for _, rule := range []string{
		"acl:agentClass acl:AuthenticatedAgent; acl:accessTo <./>; acl:default <./>; acl:mode acl:Read",
		"acl:agentClass foaf:Agent; acl:default <./>; acl:mode acl:Read",
		"acl:agentGroup <../groups#friends>; acl:accessTo <./>; acl:default <./>; acl:mode acl:Append",
		"acl:agent <https://example.org/#me>; acl:accessTo <./>; acl:default <./>; acl:mode acl:Control",
	} {
		s.Do(t, request{Method: http.MethodPut, URL: "/alice/private/.acl", Key: &alice.key, Type: "text/turtle", Body: `
			@prefix acl: <http://www.w3.org/ns/auth/acl#>. @prefix foaf: <http://xmlns.com/foaf/0.1/>.
			<#rule> a acl:Authorization; ` + rule + "."}).Want(http.StatusNoContent)
		alice.open("/.account/files?path=/private/").Want(http.StatusOK, "Custom</a>")
		alice.open("/.account/share?path=/private/").Want(http.StatusOK, "cannot show")
	}
	// Those rules locked the owner out too.
	alice.share("/private/", "me").Want(http.StatusNoContent)
	alice.upload("/private/back.txt", "text/plain", "x").Want(http.StatusCreated)
}

func TestALongFolderIsPagedAndDeletedWhole(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice := member(t, s, "alice")
	used := func() (usage struct{ Used int64 }) {
		alice.do(request{URL: "/.account/api/"}).Want(http.StatusOK).Decode(&usage)
		return usage
	}
	before := used()
	for i := range 205 {
		alice.upload(fmt.Sprintf("/public/many/n%%20%03d", i), "text/plain", "x").Want(http.StatusCreated)
	}
	alice.upload("/public/many/z/deep/file", "text/plain", "x").Want(http.StatusCreated)
	alice.share("/public/many/z/", "me").Want(http.StatusNoContent)
	for first, base := range map[string]string{"/alice/public/many/": "/alice/public/many/", "/.account/files?path=/public/many/": ""} {
		page := alice.open(first).Want(http.StatusOK, "n 199<")
		lacks(t, page, "n 200<")
		next := regexp.MustCompile(`href="([^"]+)"[^>]*>Next page`).FindStringSubmatch(page.Body)
		lacks(t, alice.open(base+html.UnescapeString(next[1])).Want(http.StatusOK, "n 200<", "n 204<"), "n 199<", "Next page")
	}

	alice.post("/.account/api/files/delete", object{"path": "/public/many/"}).Want(http.StatusNoContent)
	s.Do(t, request{URL: "/alice/public/many/"}).Want(http.StatusNotFound)
	if after := used(); after != before {
		t.Errorf("the pod holds %v, and held %v before", after, before)
	}
	for _, path := range []string{"", "/", "/profile/", "/profile/card"} {
		alice.post("/.account/api/files/delete", object{"path": path}).Want(http.StatusConflict)
	}
	s.Do(t, request{URL: "/alice/public/"}).Want(http.StatusOK)
}

func TestADeletedAccountLeavesNothingAndKeepsItsName(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice, bob := member(t, s, "alice"), member(t, s, "bob")
	otherBrowser, common := signIn(t, s, alice.key), strings.Repeat("both ", 100_000)
	alice.upload("/public/own", "text/plain", strings.Repeat("hers ", 100_000)).Want(http.StatusCreated)
	alice.upload("/public/common", "text/plain", common).Want(http.StatusCreated)
	bob.upload("/private/common", "text/plain", common).Want(http.StatusCreated)
	bob.share("/private/common", "people", object{"id": alice.webID}).Want(http.StatusNoContent)
	s.Do(t, request{URL: "/bob/private/common", Key: &alice.key}).Want(http.StatusOK)
	s.Do(t, request{URL: "/alice/public/own"}).Want(http.StatusOK)

	alice.post("/.account/api/delete", object{"name": "bob"}).WantProblem(http.StatusBadRequest, "deletion-not-confirmed")
	alice.post("/.account/api/delete", object{"name": " Alice "}).Want(http.StatusNoContent)

	s.Do(t, request{URL: "/alice/public/own"}).Want(http.StatusNotFound)
	s.Do(t, request{URL: "/bob/private/common", Key: &alice.key}).Want(http.StatusForbidden)
	otherBrowser.do(request{URL: "/.account/api/"}).Want(http.StatusUnauthorized)
	bob.open(fileURL("/private/common")).Want(http.StatusOK, "both both")
	s.Restart()
	if blobs, _ := testkit.BlobFiles(t, s.Data); blobs != 1 {
		t.Errorf("%d blobs are left, want bob's alone", blobs)
	}
	s.Do(t, request{Method: http.MethodPost, URL: "/.pods", Body: `{"name": "alice"}`, Key: new(testkit.NewKey(t))}).WantProblem(http.StatusConflict, "name-taken")
	s.SignUp(t, "alice-again", &alice.key)

	sole := member(t, servertest.Start(t, "--single-user"), "sole")
	sole.post("/.account/api/delete", object{"name": "sole"}).WantProblem(http.StatusConflict, "single-pod-permanent").WantSetting("--single-user")
}
