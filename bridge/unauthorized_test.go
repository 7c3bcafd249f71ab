package bridge_test

import (
	"encoding/base64"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestEachUsualCauseOfA401HasItsCode(t *testing.T) {
	w := newFixture(t, func(o *bridge.Options) {
		o.Schemes, o.RequirePayload = []bridge.Scheme{bridge.NIP98, bridge.LWSCID}, true
	})
	w.setProfile(`{"id": "$ME", "authentication": {"id": "#k", $MULTIKEY}, "verificationMethod": {"id": "#idle", $MULTIKEY}}`)
	event := func(age time.Duration, url string, afterSigning func(*nostr.Event)) string {
		e := w.key.Sign(t, nostr.Event{
			Kind: nostr.KindHTTPAuth, CreatedAt: nostr.Timestamp(w.now.Add(-age).Unix()), Tags: nostr.Tags{{"u", url}, {"method", "PUT"}},
		})
		afterSigning(e)
		return "Nostr " + base64.StdEncoding.EncodeToString([]byte(e.String()))
	}
	intact := func(*nostr.Event) {}
	jwt := func(alter change) string { return w.selfSigned(w.key, alter) }
	used := w.signed("PUT", payloadOf("body"))
	testkit.Must(w.send(http.MethodPut, "body", used))

	for code, headers := range map[fault.Code][]string{
		"bad-credentials":     {"Nostr e30", "Bearer a.b.c"},
		"scheme-unknown":      {"Basic YTpi"},
		"scheme-disabled":     {"DPoP a.b.c"},
		"token-replayed":      {used},
		"wrong-method":        {w.signed("GET")},
		"wrong-url":           {event(0, server+"/other", intact)},
		"payload-required":    {w.signed("PUT")},
		"payload-mismatch":    {w.signed("PUT", payloadOf("other"))},
		"token-expired":       {event(time.Hour, target, intact), jwt(func(_ *jose.Header, c *jose.Claims) { c.Expires -= 400 })},
		"token-not-yet-valid": {event(-time.Hour, target, intact), jwt(func(_ *jose.Header, c *jose.Claims) { c.IssuedAt += 90 })},
		"bad-signature":       {event(0, target, func(e *nostr.Event) { e.Content = "changed" }), w.selfSigned(testkit.NewKey(t), unchanged)},
		"wrong-audience":      {jwt(func(_ *jose.Header, c *jose.Claims) { c.Audience = nil })},
		"key-not-listed":      {jwt(func(h *jose.Header, _ *jose.Claims) { h.KeyID = "#other" })},
		"key-unusable":        {jwt(func(h *jose.Header, _ *jose.Claims) { h.KeyID = "#idle" })},
		"webid-not-found": {jwt(func(_ *jose.Header, c *jose.Claims) {
			c.Subject = w.id.Document() + "-absent#me"
			c.Issuer, c.ClientID = c.Subject, c.Subject
		})},
	} {
		for _, header := range headers {
			_, err := w.send(http.MethodPut, "body", header)
			w.wantProblem(err, http.StatusUnauthorized, code)
			setting := map[fault.Code]string{"scheme-disabled": "--auth", "wrong-url": "--url", "wrong-audience": "--url", "payload-required": "--require-payload"}[code]
			if refusal, ok := problem.From(err); ok && (refusal.Setting != setting || strings.Contains(refusal.Detail, " --")) {
				t.Errorf("%s: the setting is %q, and the detail %q", code, refusal.Setting, refusal.Detail)
			}
		}
	}
}

func TestABadProofKeepsTheCodeOfItsCause(t *testing.T) {
	i := newIssuer(t)
	for code, alter := range map[fault.Code]change{
		"wrong-url":       func(_ *jose.Header, c *jose.Claims) { c.URL += "/" },
		"wrong-method":    func(_ *jose.Header, c *jose.Claims) { c.Method = http.MethodPut },
		"token-expired":   func(_ *jose.Header, c *jose.Claims) { c.IssuedAt -= 180 },
		"bad-credentials": func(_ *jose.Header, c *jose.Claims) { c.ID = "" },
	} {
		_, err := i.get(i.token(unchanged), alter)
		i.wantProblem(err, http.StatusUnauthorized, code)
		i.wantError(err, badProof, "the DPoP proof")
	}
}
