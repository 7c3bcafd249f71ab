package server_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"net/http/httptest"
	"slices"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

// claim is a kind 0 event that names the WebIDs.
func claim(t *testing.T, key *testkit.Key, ids ...webid.ID) *nostr.Event {
	t.Helper()
	content := `{"alsoKnownAs": ["at://elsewhere"`
	for _, id := range ids {
		content += fmt.Sprintf(", %q", id)
	}
	return key.Sign(t, nostr.Event{Content: content + "]}"})
}

func patchProfile(owner account.Welcome, key *testkit.Key, update string) request {
	r := request{Method: http.MethodPatch, URL: owner.WebID.Document(), Type: "application/sparql-update", Key: key,
		Body: "PREFIX sec: <https://w3id.org/security#> PREFIX owl: <http://www.w3.org/2002/07/owl#> " + update}
	if key == nil {
		r.Auth = "Bearer " + owner.Token
	}
	return r
}

func resolve(t *testing.T, s *servertest.Server, key *testkit.Key) (document didresolver.Document) {
	t.Helper()
	s.Do(t, request{URL: didresolver.Path + key.Hex() + ".json"}).Want(http.StatusOK).Decode(&document)
	return document
}

func TestRemovingOrRevokingAKeyHoldsFromTheNextRequest(t *testing.T) {
	s := servertest.Start(t)
	for name, update := range map[string]string{
		"removed": "DELETE DATA { <#me> sec:authenticationMethod <#nostr-key-1> }",
		"revoked": `INSERT DATA { <#nostr-key-1> sec:revoked "2020-01-01T00:00:00Z"^^<http://www.w3.org/2001/XMLSchema#dateTime> }`,
	} {
		key := newKey(t)
		owner := s.SignUp(t, name, key)
		s.SetPassword(t, name, key)
		private := request{URL: owner.Pod + "private/", Key: key}
		s.Do(t, private).Want(http.StatusOK)
		if got := resolve(t, s, key).AlsoKnownAs; !slices.Equal(got, []string{string(owner.WebID)}) {
			t.Errorf("%s: after a signed sign-up the DID document names %v", name, got)
		}

		s.Do(t, patchProfile(owner, key, update)).Want(http.StatusNoContent)
		s.Do(t, private).Want(http.StatusForbidden)
		if got := resolve(t, s, key).AlsoKnownAs; got != nil {
			t.Errorf("%s: the DID document still names %v", name, got)
		}

		// The same write has removed the key's sameAs, so a claim restores nothing.
		s.Publish(t, claim(t, key, owner.WebID))
		s.Do(t, private).Want(http.StatusForbidden)
	}
}

func TestListingAStrangersKeyTakesNothingAndIsNotPublished(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	s.Do(t, signUp(`{"name": "squatter", "keys": ["`+key.DID()+`"]}`, newKey(t))).Want(http.StatusCreated)
	if got := resolve(t, s, key).AlsoKnownAs; got != nil {
		t.Errorf("the DID document names %v", got)
	}
	own := s.SignUp(t, "holder", key)
	s.Do(t, request{URL: own.Pod + "private/", Key: key}).Want(http.StatusOK)
	s.Do(t, request{URL: "/squatter/private/", Key: key}).Want(http.StatusOK)
	if got := resolve(t, s, key).AlsoKnownAs; !slices.Equal(got, []string{string(own.WebID)}) {
		t.Errorf("the DID document names %v", got)
	}
}

func TestLinksExplainsEachSide(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	listing, claimed := s.SignUp(t, "listing", nil), s.SignUp(t, "claimed", nil)
	s.Do(t, request{URL: "/.links/" + key.Hex()}).Want(http.StatusOK, `"links": []`, "nostrpod signup")
	s.Do(t, patchProfile(listing, nil, "INSERT DATA { <#me> owl:sameAs <"+key.DID()+"> }")).Want(http.StatusNoContent)
	s.Publish(t, claim(t, key, claimed.WebID, claimed.WebID+"x", webid.ID(s.URL+"/claimed/private/#me")))

	var report bridge.Report
	s.Do(t, request{URL: "/.links/" + didresolver.Key(key.Public).Npub()}).Want(http.StatusOK, "owl#sameAs> <"+key.DID()).Decode(&report)
	var failed []bridge.Step
	for _, link := range report.Links {
		failed = append(failed, link.Failed)
	}
	if want := []bridge.Step{bridge.StepBacklink, bridge.StepSubject, bridge.StepProfile, bridge.StepClaim}; !slices.Equal(failed, want) {
		t.Errorf("the failed steps are %v, want %v", failed, want)
	}
	for _, pod := range []string{listing.Pod, claimed.Pod} {
		s.Do(t, request{URL: pod + "private/", Key: key}).Want(http.StatusForbidden)
	}
	s.Do(t, request{URL: "/.links/junk"}).WantProblem(http.StatusBadRequest, "bad-key")
}

func TestASlowHostDoesNotDelayWhatLocalFactsAllow(t *testing.T) {
	remote := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the other host was asked") }))
	defer remote.Close()
	s, key := servertest.Start(t, "--resolver", remote.URL), newKey(t)
	owner := s.SignUp(t, "alice", key)
	use := func() {
		s.Do(t, request{Method: http.MethodPut, URL: owner.Pod + "private/a", Type: "text/plain", Body: "a", Key: key}).WantWritten()
		s.Do(t, request{URL: owner.Pod + "private/a", Key: key}).Want(http.StatusOK)
		s.Do(t, request{URL: owner.Pod + "public/", Key: newKey(t)}).Want(http.StatusOK)
	}
	use()
	s.Publish(t, claim(t, key, webid.ID(remote.URL+"/card#me")))
	use()
}

func TestOnlyTheConfiguredURLIsCompared(t *testing.T) {
	s, key := servertest.Start(t, "--url", "https://pods.example", "--signup", "open"), newKey(t)
	// As through a proxy: signed for https, and arriving as plain http.
	s.SignUp(t, "alice", key)
	s.Do(t, request{URL: "/alice/private/?a=b", Key: key}).Want(http.StatusOK)
	forwarded := http.Header{"X-Forwarded-Host": {"other.example"}, "X-Forwarded-Proto": {"https"}}
	s.Do(t, request{URL: "https://other.example/alice/private/", Key: key, Header: forwarded}).
		WantProblem(http.StatusUnauthorized, "wrong-url", "https://other.example/alice/private/", "https://pods.example/alice/private/").WantSetting("--url")

	// Some servers accept a wildcard method or a URL prefix for git requests. This one must not.
	for _, loose := range [][2]string{{"*", s.URL + "/alice/private/"}, {"GET", s.URL + "/alice/"}} {
		s.Do(t, request{URL: "/alice/private/?/info/refs", Auth: testkit.Must(nip98.Sign(key.Secret, loose[0], loose[1], nil))}).Want(http.StatusUnauthorized)
	}
	s.Do(t, request{URL: "https://any.example/readyz"}).Want(http.StatusOK)
	s.Do(t, request{URL: "https://any.example/"}).Want(http.StatusOK, "pods.example")
}

func TestARestartKeepsEverything(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	owner := s.SignUp(t, "alice", key)
	s.Publish(t, key.Sign(t, nostr.Event{Content: `{"name": "kept"}`}))
	sum := sha256.Sum256([]byte("kept"))
	write := request{Method: http.MethodPut, URL: owner.Pod + "private/a", Type: "text/plain", Body: "forged"}
	write.Auth = testkit.Must(nip98.Sign(key.Secret, write.Method, write.URL, &sum))
	s.Do(t, write).WantProblem(http.StatusUnauthorized, "payload-mismatch")
	s.Do(t, request{URL: write.URL, Key: key}).Want(http.StatusNotFound)
	write.Body, write.Auth = "kept", testkit.Must(nip98.Sign(key.Secret, write.Method, write.URL, &sum))
	s.Do(t, write).Want(http.StatusCreated)

	s.Restart()
	s.Do(t, request{URL: write.URL, Key: key}).Want(http.StatusOK, "kept")
	s.Do(t, write).WantProblem(http.StatusUnauthorized, "token-replayed")
	if got := resolve(t, s, key).Profile; got == nil || got.Name != "kept" {
		t.Errorf("the profile is %+v", got)
	}
}

func TestReservedPathsTakeNoWrites(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	s.SignUp(t, "alice", key)
	for _, path := range []string{"/", "/relay", "/healthz", "/.pods", "/.links/a", "/.well-known/a", didresolver.Path + key.Hex() + ".json", "/idp/a", "/nobody/a"} {
		if r := s.Do(t, request{Method: http.MethodPut, URL: path, Type: "text/plain", Body: "a", Key: key}); r.Status/100 != 4 {
			t.Errorf("PUT %s: status %d", path, r.Status)
		}
	}
}

func TestAnOwnersSecondLocalWebIDNeedsNoOtherHost(t *testing.T) {
	remote := httptest.NewServer(http.HandlerFunc(func(http.ResponseWriter, *http.Request) { t.Error("the other host was asked") }))
	defer remote.Close()
	s, key, host := servertest.Start(t), newKey(t), newKey(t)
	second := webid.ID(s.SignUp(t, "alice", key).Pod + "public/other#me")
	s.SignUp(t, "bob", host)
	put := func(by *testkit.Key, url, turtle string) {
		s.Do(t, request{Method: http.MethodPut, URL: url, Type: "text/turtle", Body: turtle, Key: by}).Want(http.StatusCreated)
	}
	put(key, second.Document(), "<#me> <http://www.w3.org/2002/07/owl#sameAs> <"+key.DID()+"> .")
	put(host, "/bob/doc", "")
	put(host, "/bob/doc.acl", "@prefix : <http://www.w3.org/ns/auth/acl#> . [] a :Authorization; :agent <"+string(second)+">; :accessTo <doc>; :mode :Write .")
	s.Publish(t, claim(t, key, webid.ID(remote.URL+"/card#me"), second))
	s.Do(t, request{Method: http.MethodPut, URL: "/bob/doc", Type: "text/turtle", Body: " ", Key: key}).Want(http.StatusNoContent)
}
