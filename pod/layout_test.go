package pod_test

import (
	"net/http"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/pod"
)

func TestParseName(t *testing.T) {
	t.Parallel()
	for text, want := range map[string]pod.Name{
		"  Alice\n": "alice", "a-1": "a-1", "7": "7", strings.Repeat("a", 63): pod.Name(strings.Repeat("a", 63)),
		"": "", "-a": "", "a-": "", "a.b": "", "a/b": "", "a_b": "", ".pods": "", "é": "", "\u212Aim": "", strings.Repeat("a", 64): "",
		"IDP": "", "relay": "", "upload": "", "list": "", "healthz": "", "readyz": "", "mirror": "", "media": "", "report": "", "metrics": "",
		"www": "", "admin": "", "api": "",
	} {
		if got, err := pod.ParseName(text); got != want || (err == nil) != (want != "") {
			t.Errorf("ParseName(%q) = %q, %v; want %q", text, got, err, want)
		}
	}
}

func wantSandbox(t *testing.T, s *site, want bool) {
	t.Helper()
	s.alice.put("public/page", "text/html", "<script>fetch('/.account/')</script>").Want(201)
	r := s.anon.get("public/page").Want(200)
	wantHeader(t, r, "X-Content-Type-Options", "nosniff")
	if policy := r.Header.Get("Content-Security-Policy"); strings.HasPrefix(policy, "sandbox") != want || strings.Contains(policy, "allow-same-origin") {
		t.Errorf("Content-Security-Policy is %q", policy)
	}
}

func TestPathsShareAnOriginUnderASandbox(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--url", "https://pods.example", "--signup", "open")
	wantSandbox(t, s, true)
	// Neither the Host header nor a proxy's decides a URL.
	r := s.anon.get("https://evil.example/alice/", "X-Forwarded-Host: evil.example", "Accept: "+jsonLD).Want(200, "https://pods.example/alice/public/")
	wantLinks(t, r, "acl", "https://pods.example/alice/.acl")
	wantHeader(t, r, "Updates-Via", "wss://pods.example/.notifications/solid-0.1")
	s.alice.get("https://evil.example/alice/private/").Want(401)
}

func TestSubdomains(t *testing.T) {
	t.Parallel()
	s := newSite(t, "--subdomains", "--url", "https://pods.example", "--signup", "open")
	if s.pod != "https://alice.pods.example/" || s.webID != s.pod+"profile/card#me" {
		t.Fatalf("the pod is at %s, for %s", s.pod, s.webID)
	}
	wantSandbox(t, s, false)
	s.SignUp(t, "bob", s.bob.key)
	s.alice.put("idp/relay", plain, "the server's names are free here").Want(201)
	s.alice.get("private/").Want(200)
	s.bob.get("private/").Want(403)
	s.bob.get("https://bob.pods.example/private/").Want(200)
	s.anon.get("https://ALICE.pods.example:443/public/page").Want(200)
	wantLinks(t, s.anon.get("public/"), ns.Solid+"storageDescription", s.pod+".well-known/solid")
	s.anon.get(".well-known/solid").Want(200, "Storage")
	s.alice.put(".well-known/acme-challenge/x", plain, "x").Want(405)
	for _, elsewhere := range []string{"https://pods.example/alice/", "https://nobody.pods.example/", "https://x.alice.pods.example/public/"} {
		s.anon.get(elsewhere).Want(404)
	}

	// A signature is for one origin.
	s.share("shared/", s.bob.agent(), "Read")
	token := sign(t, s.bob, http.MethodGet, "https://bob.pods.example/shared/")
	s.anon.get("shared/", "Authorization: "+token).Want(401)
}

func TestSingleUser(t *testing.T) {
	t.Parallel()
	empty := servertest.Start(t, "--single-user")
	empty.Do(t, servertest.Request{URL: "/public/"}).WantProblem(404, "no-such-pod")

	s := newSite(t, "--single-user")
	if s.pod != s.URL+"/" {
		t.Fatalf("the pod is at %s", s.pod)
	}
	wantSandbox(t, s, true)
	s.bob.post("/.pods", "application/json", `{"name": "bob"}`).WantProblem(403, "single-pod-taken").WantSetting("--single-user")
	s.Restart()
	s.anon.wantMembers("", "inbox/", "private/", "profile/", "public/", "settings/")
	s.bob.get("private/").Want(403)
	s.alice.get(".acl").Want(200)
	s.anon.get(".well-known/solid").Want(200, "Storage")

	s.anon.get("healthz").Want(200)
	s.anon.get(".well-known/did/nostr/"+s.bob.key.Hex()+".json").Want(200, s.bob.key.DID())
	s.anon.get("", "Accept: application/nostr+json").Want(200, "supported_nips")
	for _, name := range []string{"idp", "%69dp", "admin", ".planned", strings.Repeat("a", 64) + ".png"} {
		for _, path := range []string{name, name + "/doc"} {
			// Which of the two depends on whether the server has that route yet.
			if got := s.alice.put(path, plain, "x").Status; got != http.StatusNotFound && got != http.StatusMethodNotAllowed {
				t.Errorf("PUT %s: status %d", path, got)
			}
		}
		location := s.alice.post("", plain, name, "Slug: "+name).Want(201).Header.Get("Location")
		s.alice.wantBody(location, name)
	}
}
