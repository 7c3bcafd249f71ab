package blossom_test

import (
	"net/http"
	"net/http/httptest"
	"testing"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
)

// These tests pin gaps that docs/operators/security.md admits. Whoever closes one must correct the page.

func TestUndefendedABlossomTokenWorksAgainAndElsewhere(t *testing.T) {
	one, other := servertest.Start(t), servertest.Start(t)
	alice := member(t, one, "alice")
	other.SignUp(t, "alice", &alice.Key)
	upload := request{Method: http.MethodPut, URL: "/upload", Type: "text/plain", Body: "photo", Auth: alice.token("upload", x("photo"))}
	one.Do(t, upload).Want(201)
	alice.delete("photo").Want(204)
	one.Do(t, upload).Want(201)
	other.Do(t, upload).Want(201)
}

func TestUndefendedAnUnreadGroupRevealsThatAFileExists(t *testing.T) {
	s := servertest.Start(t, "--rate-limit", "on", "--fetches-per-minute", "1")
	alice, mallory := member(t, s, "alice"), stranger(t, s)
	remote := httptest.NewServer(http.NotFoundHandler())
	defer remote.Close()
	alice.upload("text/plain", "secret").Want(201)
	// The limit allows only one of these two groups to be fetched.
	alice.allow(hashOf("secret"), everything, "acl:agentGroup <"+remote.URL+"/a#it>, <"+remote.URL+"/b#it>")
	mallory.get("secret").WantProblem(503, "access-unchecked")
	mallory.get("never sent").Want(404)
}
