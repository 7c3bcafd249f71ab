package didresolver

import (
	"encoding/json"
	"fmt"
	"slices"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip19"

	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestParseKey(t *testing.T) {
	pair := testkit.NewKey(t)
	key := Key(pair.Public)
	for _, text := range []string{key.Hex(), strings.ToUpper(key.Hex()), " " + key.DID() + "\r\n", key.Npub(), "nostr:" + key.Npub(), strings.ToUpper(key.Npub())} {
		if got, err := ParseKey(text); got != key || err != nil {
			t.Errorf("%q: got %s, %v", text, got, err)
		}
	}
	nsec := testkit.Must(nip19.EncodePrivateKey(pair.Secret))
	for text, want := range map[string]string{nsec: "secret key", "nostr:" + nsec: "secret key", key.Npub()[:60]: "checksum"} {
		_, err := ParseKey(text)
		if testkit.WantError(t, err, want); strings.Contains(fmt.Sprint(err), nsec[5:]) {
			t.Error("the error repeats the secret")
		}
	}
}

func TestClaims(t *testing.T) {
	for content, want := range map[string]string{
		`{"alsoKnownAs": ["at://a", " https://a/#me ", 7, "https://a/#me", "http://b"]}`:                       "https://a/#me http://b",
		`{"alsoKnownAs": "https://a", "webid": "https://b"}`:                                                   "https://a",
		`{"alsoKnownAs": ["at://a"], "webid": "https://b", "sameAs": "https://c"}`:                             "https://b",
		`{"webid": 5, "sameAs": ["https://c"]}`:                                                                "https://c",
		"\ufeff" + `{"alsoKnownAs": ["http://1", "http://2", "http://3", "http://4", "http://5", "http://6"]}`: "http://1 http://2 http://3 http://4 http://5",
		`{"alsoKnownAs": {"0": "https://a"}, "ALSOKNOWNAS": "https://a"}`:                                      "",
		`{"alsoKnownAs": "https://a b"}`:                                                                       "",
		`["https://a"]`:                                                                                        "",
		`{"alsoKnownAs": "https://a"`:                                                                          "",
	} {
		if got := strings.Join(ClaimsOf(&nostr.Event{Content: content}).WebIDs, " "); got != want {
			t.Errorf("%s: got %q, want %q", content, got, want)
		}
	}
}

func TestJunkIsLeftOutAndListsAreCut(t *testing.T) {
	follows := nostr.Tags{{"p"}, {"p", "junk"}, {"e", strings.Repeat("a", 64)}}
	for n := range 2 * maxFollows {
		follows = append(follows, nostr.Tag{"p", fmt.Sprintf("%064X", 10+n*2/3)})
	}
	d := NewDocument(testkit.NewKey(t).Public,
		&nostr.Event{Kind: 0, CreatedAt: 5, Content: `{"name": {"a": 1}, "about": "kept", "picture": null}`},
		&nostr.Event{Kind: 3, CreatedAt: 1 << 46, Tags: follows},
		&nostr.Event{Kind: 10002, Tags: nostr.Tags{{"r"}, {"r", "javascript:alert(1)"}, {"r", " WSS://Relay.Example "}, {"r", "wss://relay.example/"}, {"r", "wss://b.example/inbox"}}},
	)
	if *d.Profile != (Profile{About: "kept", CreatedAt: 5}) || d.Modified.Unix() != 5 {
		t.Errorf("the profile is %+v, modified %s", d.Profile, d.Modified)
	}
	if len(slices.Compact(d.Follows)) != maxFollows || d.Follows[0] != fmt.Sprintf("did:nostr:%064x", 10) {
		t.Errorf("%d follows, from %s", len(d.Follows), d.Follows[0])
	}
	if len(d.Service) != 2 || d.Service[0].ServiceEndpoint != "wss://relay.example/" || d.Service[1].ServiceEndpoint != "wss://b.example/inbox" {
		t.Errorf("the services are %+v", d.Service)
	}
}

func FuzzAnyContentResolves(f *testing.F) {
	key := Key(testkit.NewKey(f).Public)
	f.Add(`{"id": "` + key.DID() + `", "name": "a", "alsoKnownAs": ["https://a"], "profile": {}, "service": [{}], "modified": "9999-12-31T23:59:59-23:00"}`)
	f.Fuzz(func(t *testing.T, content string) {
		remote, _ := parseRemoteDocument(key, []byte(content))
		for _, d := range []*Document{NewDocument(key, &nostr.Event{Content: content}), remote} {
			if _, err := json.Marshal(d); err != nil || (d != nil && len(d.VerificationMethod) != 1) {
				t.Errorf("got %+v, %v", d, err)
			}
		}
	})
}
