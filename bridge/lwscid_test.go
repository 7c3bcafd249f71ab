package bridge_test

import (
	"context"
	"encoding/base64"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

func (w *fixture) selfSigned(key testkit.Key, change func(*jose.Header, *jose.Claims)) string {
	me, now := string(w.id), jose.DateOf(w.now)
	header := jose.Header{Type: "JWT", KeyID: w.id.Document() + "#k"}
	claims := jose.Claims{Subject: me, Issuer: me, ClientID: me, Audience: jose.Audience{server}, IssuedAt: now, Expires: now + 300}
	change(&header, &claims)
	return "Bearer " + testkit.Must(jose.Sign(key.ECDSA(), header, claims))
}

func TestSelfSignedJWT(t *testing.T) {
	w := newFixture(t)
	w.setProfile(`{"id": "$ME", "authentication": {"id": "#k", $MULTIKEY}, "verificationMethod": {"id": "#idle", $MULTIKEY}}`)
	type (
		header = jose.Header
		claims = jose.Claims
	)
	for _, c := range []struct {
		reason  string
		fetches int64
		change  func(*header, *claims)
	}{
		{"", 1, func(*header, *claims) {}},
		{"", 1, func(h *header, c *claims) {
			h.KeyID, h.Type, c.Audience = "k", "", jose.Audience{"solid", server + "/"}
		}},
		{"", 1, func(_ *header, c *claims) { c.IssuedAt -= 600; c.Expires = c.IssuedAt + 3600 }},

		{"aud", 0, func(_ *header, c *claims) { c.Audience = nil }},
		{"aud", 0, func(_ *header, c *claims) {
			c.Audience = jose.Audience{server + ".evil.example", server + "/alice/", "http://pods.example"}
		}},
		{"must all be", 0, func(_ *header, c *claims) { c.Issuer = "https://issuer.example/" }},
		{"must all be", 0, func(_ *header, c *claims) { c.ClientID = "" }},
		{"a WebID is a URL", 0, func(_ *header, c *claims) { c.Subject, c.Issuer, c.ClientID = "me", "me", "me" }},
		{"expired", 0, func(_ *header, c *claims) { c.IssuedAt -= 400; c.Expires -= 400 }},
		{"needs", 0, func(_ *header, c *claims) { c.Expires = 0 }},
		{"not valid before", 0, func(_ *header, c *claims) { c.IssuedAt += 90 }},
		{"ago", 0, func(_ *header, c *claims) { c.IssuedAt -= 700 }},
		{"after its", 0, func(_ *header, c *claims) { c.Expires = c.IssuedAt + 3601 }},
		{"after its", 0, func(_ *header, c *claims) { c.Expires = 1 << 39 }},
		{"bound to a key", 0, func(_ *header, c *claims) { c.Confirmation = &jose.Confirmation{} }},
		{"no self-signed", 0, func(h *header, _ *claims) { h.Type = "dpop+jwt" }},
		{"kid", 0, func(h *header, _ *claims) { h.KeyID = "" }},
		{"does not list", 1, func(h *header, _ *claims) { h.KeyID = "#other" }},
		{"does not list", 1, func(h *header, _ *claims) { h.KeyID = "https://evil.example/card#k" }},
		{"under authentication", 1, func(h *header, _ *claims) { h.KeyID = "#idle" }},
		{"says nothing of", 1, func(_ *header, c *claims) { c.Subject += "2"; c.Issuer, c.ClientID = c.Subject, c.Subject }},
	} {
		w.fetches.Store(0)
		agent, err := w.send(http.MethodGet, "", w.selfSigned(w.key, c.change))
		if c.reason == "" {
			w.wantIDs(agent, err, string(w.id))
		} else {
			w.wantRefusal(err, c.reason)
		}
		if got := w.fetches.Load(); got != c.fetches {
			t.Errorf("%q: %d fetches, want %d", c.reason, got, c.fetches)
		}
	}

	// A key in the token's own header is never the one that is tried.
	stranger := testkit.NewKey(t)
	_, err := w.send(http.MethodGet, "", w.selfSigned(stranger, func(h *header, _ *claims) {
		h.JWK = jose.EncodeJWK(stranger.ECDSA().Public())
	}))
	w.wantRefusal(err, "signature")
}

// exampleHost stands in for id.example.
type exampleHost struct{ document []byte }

func (exampleHost) Hosts(string) bool { return true }

func (h exampleHost) Profile(_ context.Context, id webid.ID) (*webid.Profile, error) {
	return webid.Parse(id, "application/json", h.document)
}

func TestTheLWSDraftsExample(t *testing.T) {
	var resigned struct {
		ValidAt                int64 `json:"valid_at"`
		Audience, Subject, JWT string
	}
	var example struct {
		Header, Payload json.RawMessage
		Signature       string
	}
	testkit.ReadVector(t, "lws-cid-example-jwt-resigned.json", &resigned)
	testkit.ReadVector(t, "lws-cid-example-jwt.json", &example)
	host := exampleHost{testkit.Must(os.ReadFile(testkit.Vectors(t, "lws-cid-example-document.json")))}
	w := newFixture(t, func(o *bridge.Options) {
		o.URL, o.Profiles = resigned.Audience, webid.NewLoader(webid.LoaderOptions{Local: host})
	})
	w.now = time.Unix(resigned.ValidAt, 0)
	send := func(token string) (bridge.Agent, error) {
		r := httptest.NewRequest(http.MethodGet, resigned.Audience+"/", nil)
		r.Header.Set("Authorization", "Bearer "+token)
		return w.auth.Authenticate(r, r.URL.String())
	}

	agent, err := send(resigned.JWT)
	w.wantIDs(agent, err, resigned.Subject)

	encode := base64.RawURLEncoding.EncodeToString
	for _, placeholder := range []string{example.Signature, encode([]byte(example.Signature))} {
		_, err = send(strings.Join([]string{encode(example.Header), encode(example.Payload), placeholder}, "."))
		w.wantRefusal(err, "signature")
	}
}
