package bridge_test

import (
	"crypto/sha256"
	"fmt"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func payloadOf(body string) nostr.Tag {
	return nostr.Tag{"payload", fmt.Sprintf("%x", sha256.Sum256([]byte(body)))}
}

func TestOnlyNoCredentialsMeansAnonymous(t *testing.T) {
	w := newFixture(t)
	agent, err := w.send(http.MethodGet, "")
	w.wantIDs(agent, err)
	for header, reason := range map[string]string{
		"Basic YTpi": "no scheme", "Nostr": "not a Nostr event", "Bearer abc": "no Bearer tokens", "Bearer a.b.c": "base64url",
		w.signed("PUT"): "method",
	} {
		_, err := w.send(http.MethodGet, "", header)
		w.wantRefusal(err, reason)
	}
}

func TestAFailedSchemeDoesNotFallThrough(t *testing.T) {
	w := newFixture(t)
	_, err := w.send(http.MethodGet, "", w.signed("GET"), "Bearer a.b.c")
	w.wantRefusal(err, "JWT")

	w = newFixture(t, func(o *bridge.Options) { o.Schemes = []bridge.Scheme{bridge.NIP98} })
	agent, err := w.send(http.MethodGet, "", "Bearer a.b.c, "+w.signed("GET"))
	w.wantIDs(agent, err, w.key.DID())
	_, err = w.send(http.MethodGet, "", "Bearer a.b.c")
	w.wantRefusal(err, "--auth")
}

func TestTheReasonStaysTextInTheHeader(t *testing.T) {
	w := newFixture(t)
	_, err := w.send(http.MethodGet, "", w.signed("\", realm=\"evil\r\nSet-Cookie: é\\"+strings.Repeat("x", 9000)))
	w.wantRefusal(err, `', realm='evil??Set-Cookie: ??xxx`)
	if _, ok := err.(*problem.Error); !ok { //nolint:errorlint // Callers pass it on as it is.
		t.Errorf("the error is a %T", err)
	}
}

func TestThePayloadIsTheRawBytes(t *testing.T) {
	w := newFixture(t)
	const indented = "{\r\n  \"a\": \"\xff\"\r\n}"
	agent, err := w.send(http.MethodPut, indented, w.signed("PUT", payloadOf(indented)))
	w.wantIDs(agent, err, w.key.DID())
	for _, body := range []string{`{"a":"` + "\xff" + `"}`, indented + " ", ""} {
		_, err := w.send(http.MethodPut, body, w.signed("PUT", payloadOf(indented), nostr.Tag{"nonce", fmt.Sprint(len(body))}))
		w.wantRefusal(err, "payload tag")
	}
	agent, err = w.send(http.MethodPut, "unsigned", w.signed("PUT"))
	w.wantIDs(agent, err, w.key.DID())
}

func TestRequirePayload(t *testing.T) {
	w := newFixture(t, func(o *bridge.Options) { o.RequirePayload = true })
	_, err := w.send(http.MethodPut, "unsigned", w.signed("PUT"))
	w.wantRefusal(err, "--require-payload")
	_, err = w.send(http.MethodDelete, "", w.signed("DELETE"))
	testkit.WantError(t, err, "")
}

func TestAWritesTokenIsGoodOnce(t *testing.T) {
	w := newFixture(t)
	read, write := w.signed("GET"), w.signed("POST")
	_, err := w.send(http.MethodPost, "", write)
	testkit.WantError(t, err, "")
	for _, wait := range []time.Duration{0, 0, time.Minute} {
		w.now = w.now.Add(wait)
		_, err = w.send(http.MethodGet, "", read)
		testkit.WantError(t, err, "")
		// Another spelling is the same token.
		_, err = w.send(http.MethodPost, "", strings.TrimRight(strings.Replace(write, "Nostr", "nostr", 1), "="))
		w.wantRefusal(err, "nonce")
	}
	w.now = w.now.Add(time.Second)
	_, err = w.send(http.MethodPost, "", write)
	w.wantRefusal(err, "clock")
}
