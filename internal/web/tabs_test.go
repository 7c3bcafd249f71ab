package web_test

import (
	"html"
	"net/http"
	"regexp"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestCallsFromAnotherAccountsPageAreRefused(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice, bob := member(t, s, "alice"), member(t, s, "bob")
	for _, page := range []string{"/.account/files", "/.account/share?path=/private/", "/.doctor?q=" + alice.key.Hex()} {
		alice.open(page).Want(http.StatusOK, `data-account="alice"`)
	}
	for _, route := range []string{
		"keys", "keys/revoke", "claim", "passkeys/options", "passkeys", "password", "scripts", "apps/remove",
		"files/delete", "sharing", "profile/restore", "profile/follow", "profile/unfollow", "delete",
	} {
		bob.post("/.account/api/"+route+"?account=alice", nil).WantProblem(http.StatusConflict, "account-changed", "signed in as bob")
	}
	for _, route := range []string{"?", "export?", "export/survey?", "file?path=/profile/card&"} {
		bob.do(request{URL: "/.account/api/" + route + "account=alice"}).WantProblem(http.StatusConflict, "account-changed")
	}
	bob.do(request{Method: http.MethodPut, URL: fileURL("/a") + "&account=alice", Type: "text/plain"}).WantProblem(http.StatusConflict, "account-changed")
	bob.post("/idp/login/end?account=alice", nil).WantProblem(http.StatusConflict, "account-changed")
	bob.do(request{URL: "/.account/api/?account=bob"}).Want(http.StatusOK)
	bob.post("/idp/login/end?account=bob", nil).Want(http.StatusNoContent)
	bob.post("/idp/login/end?account=alice", nil).Want(http.StatusNoContent)

	bearer := "Bearer " + s.SignUp(t, "carol", nil).Token
	guest(t, s).do(request{URL: "/.account/api/?account=alice"}, "Authorization", bearer).WantProblem(http.StatusConflict, "account-changed")
	guest(t, s).do(request{URL: "/.account/api/?account=carol"}, "Authorization", bearer).Want(http.StatusOK)
}

func TestAStaleTabSetsNoPasswordOnAnotherNode(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	member(t, s, "alice")
	bob := member(t, s, "bob")
	bob.s = s.Twin(t)
	login := object{"email": "bob@example.org", "newPassword": "correct horse"}
	bob.post("/.account/api/password?account=alice", login).WantProblem(http.StatusConflict, "account-changed", "signed in as bob")
	guest(t, s).post("/idp/login/password", object{"email": "bob@example.org", "password": "correct horse"}).Want(http.StatusUnauthorized)
	bob.post("/.account/api/password?account=bob", login).Want(http.StatusNoContent)
}

func TestLinksToFilesOpenNoOtherAccount(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice, bob := member(t, s, "alice"), member(t, s, "bob")
	for _, v := range []visitor{alice, bob} {
		v.upload("/private/notes/a.txt", "text/plain", "text").Want(http.StatusCreated)
	}
	link := regexp.MustCompile(`href="(/\.account/[^"]*path=[^"]*)"`)
	for _, page := range []string{"/.account/", "/.account/files?path=/private/notes/", "/.account/share?path=/private/notes/a.txt"} {
		links := link.FindAllStringSubmatch(alice.open(page).Body, -1)
		if len(links) == 0 {
			t.Errorf("%s links to no file", page)
		}
		for _, match := range links {
			href, refusal := html.UnescapeString(match[1]), http.StatusForbidden
			if strings.HasPrefix(href, "/.account/api/") {
				refusal = http.StatusConflict
			}
			alice.open(href).Want(http.StatusOK)
			bob.open(href).Want(refusal, "bob")
		}
	}
}

func TestSignUpPagesActForNoKeyThatSignedInLater(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	first, later := signIn(t, s, testkit.NewKey(t)), signIn(t, s, testkit.NewKey(t))
	npub := didresolver.Key(first.key.Public).Npub()
	first.open("/idp/nostr-login").Want(http.StatusOK, `data-key="`+npub+`"`)
	for _, v := range []visitor{later, member(t, s, "bob")} {
		for _, route := range []string{"signup", "adopt", "end"} {
			v.post("/idp/login/"+route+"?key="+npub, object{"name": "first"}).WantProblem(http.StatusConflict, "account-changed")
		}
	}
	first.post("/idp/login/signup?key="+npub, object{"name": "first"}).Want(http.StatusNoContent)

	guest(t, s).open("/idp/nostr-login").Want(http.StatusOK, "/idp/login/signup?key=none")
	later.post("/idp/login/signup?key=none", object{"name": "keyless", "email": "k@example.org", "password": "correct horse"}).Want(http.StatusNoContent)
	s.Do(t, request{URL: "/keyless/private/", Key: &later.key}).Want(http.StatusForbidden)
}
