package nip98_test

import (
	"encoding/base64"
	"encoding/json"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const url = "https://example.org/a?b=c"

func eventJSON(t testing.TB, kind int, tags ...nostr.Tag) string {
	// The content makes the two base64 alphabets differ.
	return testkit.NewKey(t).Sign(t, nostr.Event{Kind: kind, CreatedAt: 1000, Tags: tags, Content: "???~~~"}).String()
}

func header(event string) string { return "Nostr " + base64.StdEncoding.EncodeToString([]byte(event)) }

var get = []nostr.Tag{{"u", url}, {"method", "get"}}

func TestEveryFormThatClientsSendIsRead(t *testing.T) {
	event := eventJSON(t, nostr.KindHTTPAuth, get...)
	var members map[string]json.RawMessage
	testkit.WantError(t, json.Unmarshal([]byte(event), &members), "")
	delete(members, "id")
	headers := []string{header(string(testkit.Must(json.MarshalIndent(members, "", " ")))), "nostr  " + header(event)[len("Nostr "):]}
	for _, padding := range []string{"", " ", "  "} {
		for _, encoding := range []*base64.Encoding{base64.StdEncoding, base64.RawStdEncoding, base64.URLEncoding, base64.RawURLEncoding} {
			headers = append(headers, "Nostr "+encoding.EncodeToString([]byte(event+padding)))
		}
	}
	for _, h := range headers {
		if token, err := nip98.Parse(h); err != nil || token.URL != url {
			t.Errorf("%s: %v", h, err)
		}
	}
}

func TestParseRefuses(t *testing.T) {
	valid := eventJSON(t, nostr.KindHTTPAuth, get...)
	for h, want := range map[string]string{
		"Nostr !":                             "base64",
		"Nostr":                               "not a Nostr event",
		"Nostr " + strings.Repeat("A", 1<<16): "over",
		header(eventJSON(t, 1, get...)):       "kind 1",
		header(eventJSON(t, nostr.KindHTTPAuth, get[0])):                                         `"method" tag`,
		header(eventJSON(t, nostr.KindHTTPAuth, nostr.Tag{"u"}, get[1])):                         `"u" tag`,
		header(eventJSON(t, nostr.KindHTTPAuth, get[0], get[1], nostr.Tag{"u", url + "2"})):      "two different",
		header(eventJSON(t, nostr.KindHTTPAuth, get[0], get[1], nostr.Tag{"payload", "abc"})):    "payload",
		header(strings.Replace(valid, "example.org", "example.com", 1)):                          "id is not the hash",
		header(strings.Replace(strings.Replace(valid, `"get"`, `"put"`, 1), `"id":`, `"x":`, 1)): "signature",
	} {
		_, err := nip98.Parse(h)
		testkit.WantError(t, err, want)
	}
}

// Its signature fits its id, but its id is the hash of another event.
func TestTheNIPsOwnExampleIsRefused(t *testing.T) {
	var vector struct{ Token string }
	testkit.ReadVector(t, "nip98-spec-example.json", &vector)
	_, err := nip98.Parse("Nostr " + vector.Token)
	testkit.WantError(t, err, "id is not the hash")
}

func TestCheck(t *testing.T) {
	token := testkit.Must(nip98.Parse(header(eventJSON(t, nostr.KindHTTPAuth, get...))))
	for _, c := range []struct {
		now               int64
		method, url, want string
	}{
		{940, "GET", url, ""},
		{1060, "GET", url, ""},
		{939, "GET", url, "clock"},
		{1061, "GET", url, "clock"},
		{1 << 40, "GET", url, "clock"},
		{1000, "PUT", url, "method"},
		{1000, "GET", "https://example.org/a", "--url"},
		{1000, "GET", "https://example.org/a/?b=c", "--url"},
		{1000, "GET", "http://example.org/a?b=c", "--url"},
		{1000, "GET", url + "d", "--url"},
	} {
		testkit.WantError(t, token.Check(time.Unix(c.now, 0), c.method, c.url), c.want)
	}
}

func FuzzOnlyTheSignedRequestPasses(f *testing.F) {
	f.Add(eventJSON(f, nostr.KindHTTPAuth, get...))
	f.Fuzz(func(t *testing.T, event string) {
		if token, err := nip98.Parse(header(event)); err == nil && (token.URL != url || token.Method != get[1][1] || token.Payload != nil) {
			t.Errorf("a token that nobody signed: %+v", token)
		}
	})
}
