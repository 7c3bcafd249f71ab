package server_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
)

func TestADocumentIsCurrentOnceAnEventIsAcknowledged(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	url := didresolver.Path + key.Hex() + ".json"
	last := s.Do(t, request{URL: url}).Want(http.StatusOK, "fe70102"+key.Hex())
	if h := last.Header; h.Get("Content-Type") != "application/did+json" || h.Get("Access-Control-Allow-Origin") != "*" || h.Get("Last-Modified") != "" {
		t.Errorf("the minimal document's headers are %v", h)
	}
	const at = 1737906600
	for _, step := range []struct {
		event  nostr.Event
		phrase string
	}{
		{nostr.Event{Kind: 0, CreatedAt: at, Content: "junk"}, "2025-01-26T15:50:00Z"},
		{nostr.Event{Kind: 3, CreatedAt: at - 1, Tags: nostr.Tags{{"p", key.Hex()}}}, "follows"},
		{nostr.Event{Kind: 10002, CreatedAt: at - 1, Tags: nostr.Tags{{"r", "wss://relay.example"}}}, "wss://relay.example/"},
	} {
		unchanged := request{URL: url, Header: http.Header{"If-None-Match": {last.Header.Get("ETag")}}}
		s.Do(t, unchanged).Want(http.StatusNotModified)
		s.Publish(t, key.Sign(t, step.event))
		last = s.Do(t, unchanged).Want(http.StatusOK, step.phrase)
		if got := last.Header.Get("Last-Modified"); got != "Sun, 26 Jan 2025 15:50:00 GMT" {
			t.Errorf("Last-Modified is %s", got)
		}
	}
	for path, mediaType := range map[string]string{strings.ToUpper(key.Hex()): "application/did+json", key.Hex() + ".jsonld": "application/did+ld+json"} {
		if r := s.Do(t, request{URL: didresolver.Path + path}); r.Body != last.Body || r.Header.Get("Content-Type") != mediaType {
			t.Errorf("%s: %v\n%s", path, r.Header, r.Body)
		}
	}
	for _, bad := range []string{"", "abc.json", strings.Repeat("0", 64) + ".json", key.Hex() + ".xml", key.Hex() + "/a.json"} {
		s.Do(t, request{URL: didresolver.Path + bad}).WantProblem(http.StatusBadRequest, "bad-key")
	}
}

func TestAnotherResolverIsAskedOnlyAboutUnknownKeys(t *testing.T) {
	key, known, impersonated := newKey(t), newKey(t), newKey(t)
	var webID atomic.Value
	var asked atomic.Int64
	other := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, _ *http.Request) {
		asked.Add(1)
		fmt.Fprintf(w, `{"id": %q, "profile": {"name": "far", "webid": %q}, "verificationMethod": [{"publicKeyMultibase": "planted"}]}`, key.DID(), webID.Load())
	}))
	defer other.Close()
	s := servertest.Start(t, "--resolver", other.URL+"/.well-known/did/nostr")
	owner := s.SignUp(t, "alice", nil)
	webID.Store(owner.WebID)
	s.Do(t, patchProfile(owner, nil, fmt.Sprintf("INSERT DATA { <#me> owl:sameAs <%s>, <%s> }", key.DID(), impersonated.DID()))).Want(http.StatusNoContent)

	s.Do(t, request{URL: "/alice/private/", Key: key}).Want(http.StatusOK)
	if document := resolve(t, s, key); document.Profile.Name != "far" || document.VerificationMethod[0].PublicKeyMultibase != "fe70102"+key.Hex() {
		t.Errorf("the document is %+v", document)
	}
	s.Publish(t, known.Sign(t, nostr.Event{Content: "{}"}))
	resolve(t, s, known)
	if asked.Load() != 1 {
		t.Errorf("the other resolver was asked %d times, want once", asked.Load())
	}

	// An answer about another key is ignored, and a stored kind 0 overrides any answer.
	s.Do(t, request{URL: "/alice/private/", Key: impersonated}).Want(http.StatusForbidden)
	s.Publish(t, claim(t, key))
	s.Do(t, request{URL: "/alice/private/", Key: key}).Want(http.StatusForbidden)
}

func TestTwoServersMayNameEachOtherAsResolvers(t *testing.T) {
	a := servertest.Start(t)
	b := servertest.Start(t, "--resolver", a.URL, "--fetch-timeout", "1h")
	a.Restart("--resolver", b.URL, "--fetch-timeout", "1h")
	key := newKey(t)
	b.Publish(t, key.Sign(t, nostr.Event{Content: `{"name": "on b"}`}))
	if got := resolve(t, a, key).Profile; got == nil || got.Name != "on b" {
		t.Errorf("the profile is %+v", got)
	}
	if got := resolve(t, a, newKey(t)).Profile; got != nil {
		t.Errorf("an unknown key has the profile %+v", got)
	}
}
