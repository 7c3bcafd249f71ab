package nip05_test

import (
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type request = servertest.Request

// wantKey returns the relay hints. An empty key wants no names at all.
func wantKey(t *testing.T, s *servertest.Server, name, key string) []string {
	t.Helper()
	var answer struct {
		Names  map[string]string
		Relays map[string][]string
	}
	got := s.Do(t, request{URL: "/.well-known/nostr.json?name=" + name}).Want(200)
	if got.Decode(&answer); answer.Names[name] != key || key == "" && len(answer.Names) > 0 || got.Header.Get("Access-Control-Allow-Origin") != "*" {
		t.Fatalf("%q: want %q, got %s%v", name, key, got.Body, got.Header)
	}
	return answer.Relays[key]
}

func TestAMemberHasAnAddressInEveryLayout(t *testing.T) {
	for _, layout := range [][]string{nil, {"--subdomains"}, {"--single-user"}} {
		s, alice := servertest.Start(t, layout...), testkit.NewKey(t)
		wantKey(t, s, "_", "")
		s.SignUp(t, "alice", &alice)
		s.Publish(t, alice.Sign(t, nostr.Event{Kind: 10002, Tags: nostr.Tags{
			{"r", "wss://inbox.example", "read"}, {"r", "wss://out.example/", "write"}, {"r", "https://no.example"}, {"r", "ws" + s.URL[4:]},
		}}))
		if relays := wantKey(t, s, "Alice", alice.Hex()); !slices.Equal(relays, []string{"ws" + s.URL[4:], "wss://out.example/"}) {
			t.Errorf("the hints are %v", relays)
		}
		for _, name := range []string{"", "bob", "admin", "a/b"} {
			wantKey(t, s, name, "")
		}
		root := ""
		if slices.Contains(layout, "--single-user") {
			root = alice.Hex()
		}
		wantKey(t, s, "_", root)
	}
}

func TestOnlyWhatTheHolderSignedIsPublished(t *testing.T) {
	s, first, second := servertest.Start(t), testkit.NewKey(t), testkit.NewKey(t)
	var made struct{ WebID, Token string }
	s.Do(t, request{Method: http.MethodPost, URL: "/.pods", Type: "application/json",
		Body: `{"name": "bob", "email": "b@example.org", "password": "secret", "keys": ["` + first.Hex() + `", "` + second.Hex() + `"]}`}).Want(201).Decode(&made)
	wantKey(t, s, "bob", "")

	claim := `{"alsoKnownAs": "` + made.WebID + `"`
	s.Publish(t, first.Sign(t, nostr.Event{Content: claim + "}"}))
	wantKey(t, s, "bob", first.Hex())
	s.Publish(t, second.Sign(t, nostr.Event{Content: claim + `, "nip05": "Bob@` + strings.TrimPrefix(s.URL, "http://") + `"}`}))
	wantKey(t, s, "bob", second.Hex())

	s.Do(t, request{Method: http.MethodPost, URL: "/.account/api/keys/revoke", Auth: "Bearer " + made.Token, Body: `{"key": "` + second.Hex() + `"}`}).Want(204)
	wantKey(t, s, "bob", first.Hex())
	s.Publish(t, first.Sign(t, nostr.Event{Content: "{}", CreatedAt: nostr.Now() + 1}))
	wantKey(t, s, "bob", "")
}
