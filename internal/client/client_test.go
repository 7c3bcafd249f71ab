package client_test

import (
	"fmt"
	"io"
	"net/http"
	"reflect"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestParseSecret(t *testing.T) {
	key := testkit.NewKey(t)
	secret := testkit.Must(client.ParseSecret(key.Secret))
	nsec := secret.Nsec()
	for _, text := range []string{nsec, strings.ToUpper(key.Secret), "# mine\r\n\r\n  nostr:" + nsec + " # old\r\n", `"` + nsec + `"`, `{"nsec": "` + nsec + `"}`} {
		if got, err := client.ParseSecret(text); err != nil || got.Public() != key.Public {
			t.Errorf("%q: %v", text, err)
		}
	}
	for text, want := range map[string]string{
		"": "one secret key", nsec + "\n" + nsec: "one secret key", nsec[:62]: "checksum", secret.Public().Npub(): "public key",
		key.Secret[2:]: "64 hex", strings.Repeat("0", 64): "range", strings.Repeat("f", 64): "range",
	} {
		_, err := client.ParseSecret(text)
		if testkit.WantError(t, err, want); strings.Contains(fmt.Sprint(err), nsec[5:20]) || strings.Contains(fmt.Sprint(err), key.Secret[2:20]) {
			t.Errorf("the error repeats the secret: %v", err)
		}
	}
}

func TestClaimKeepsEverythingElse(t *testing.T) {
	secret := testkit.Must(client.NewSecret())
	for content, want := range map[string]string{
		``:    `{"alsoKnownAs":["https://a/#me"]}`,
		`{ }`: `{ "alsoKnownAs":["https://a/#me"]}`,
		`{"z": 12345678901234567890, "a": "<\u00e9>", "n": {"alsoKnownAs": 1}}`: `{"z": 12345678901234567890, "a": "<\u00e9>", "n": {"alsoKnownAs": 1},"alsoKnownAs":["https://a/#me"]}`,
		`{"alsoKnownAs" : "at://b" , "name": "x"}`:                              `{"alsoKnownAs" : ["https://a/#me","at://b"] , "name": "x"}`,
		`{"alsoKnownAs": [7, "https://b"]}`:                                     `{"alsoKnownAs": ["https://a/#me","https://b",7]}`,
		`{"alsoKnownAs": null, "webid": "https://b"}`:                           `{"alsoKnownAs": ["https://a/#me","https://b"], "webid": "https://b"}`,
	} {
		old := &nostr.Event{Content: content, Tags: nostr.Tags{{"i", "github:a", "proof"}}, CreatedAt: nostr.Now() + 100}
		event := testkit.Must(secret.Claim(old, "https://a/#me"))
		if event.Content != want || !reflect.DeepEqual(event.Tags, old.Tags) || event.CreatedAt <= old.CreatedAt || signed.Verify(event) != nil {
			t.Errorf("%s\n got %s\nwant %s", content, event, want)
		}
		if again := testkit.Must(secret.Claim(event, "https://a/#me")); again != event {
			t.Errorf("%s: claimed twice", content)
		}
	}
	for _, junk := range []string{"my profile", `["a"]`, `{"name": "cut`} {
		_, err := secret.Claim(&nostr.Event{Content: junk}, "https://a/#me")
		testkit.WantError(t, err, "would lose")
	}
}

func TestARefusalKeepsItsCodeAndShowsItsSetting(t *testing.T) {
	for body, want := range map[string]string{
		`{"code": "c", "detail": "The pod is full.", "setting": "--quota"}`: "507 Insufficient Storage: The pod is full. (--quota)",
		`{"code": "c", "detail": "The pod is full."}`:                       "507 Insufficient Storage: The pod is full.",
		`{"code": "c", "detail": "Full.", "setting": "\u001b[2J"}`:          "507 Insufficient Storage: Full. ( [2J)",
	} {
		refusal := client.RefusalOf(&http.Response{StatusCode: http.StatusInsufficientStorage, Body: io.NopCloser(strings.NewReader(body))})
		if refusal.Error() != want || refusal.Code != "c" {
			t.Errorf("%s: got %q with the code %q, want %q", body, refusal, refusal.Code, want)
		}
	}
}
