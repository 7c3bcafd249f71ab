package bridge_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"sync/atomic"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	app      = "https://app.example/id"
	resource = server + "/alice/file"

	badToken, badProof = "invalid_token", "invalid_dpop_proof"
)

type change = func(*jose.Header, *jose.Claims)

func unchanged(*jose.Header, *jose.Claims) {}

// issuer is another host's OpenID provider, which the fixture's WebID names.
type issuer struct {
	*fixture
	url      string
	signer   atomic.Pointer[josetest.Holder]
	requests atomic.Int64
	holder   josetest.Holder
	// keyMembers are added to its JWK.
	keyMembers atomic.Pointer[string]
}

func newIssuer(t *testing.T) *issuer {
	t.Helper()
	i := &issuer{holder: josetest.NewHolder(), fixture: newFixture(t, func(o *bridge.Options) {
		o.Fetcher, o.CacheFor = fetch.New(fetch.Options{Loopback: true}), fetch.DefaultTTL
	})}
	i.signer.Store(new(josetest.NewHolder()))
	i.keyMembers.Store(new(""))
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		i.requests.Add(1)
		if key := i.signer.Load().Key.Public(); r.URL.Path == "/keys" {
			fmt.Fprintf(w, `{"keys": [{"kty": "unknown"}, {"kid": %q, %s %s]}`, jose.Thumbprint(key), *i.keyMembers.Load(), jose.EncodeJWK(key)[1:])
		} else {
			fmt.Fprintf(w, `{"issuer": "http://%[1]s/", "jwks_uri": "http://%[1]s/keys"}`, r.Host)
		}
	}))
	t.Cleanup(host.Close)
	i.url = host.URL + "/"
	i.setProfile(`{"id": "$ME", "oidcIssuer": ["` + host.URL + `", "` + host.URL + `/tenant/"]}`)
	return i
}

func (i *issuer) token(alter change) string {
	key, now := i.signer.Load().Key, jose.DateOf(i.now)
	header := jose.Header{Type: "at+jwt", KeyID: jose.Thumbprint(key.Public())}
	claims := jose.Claims{
		Issuer: i.url, Subject: "someone", WebID: string(i.id), ClientID: app, Audience: jose.Audience{"solid"}, IssuedAt: now, Expires: now + 600,
		Confirmation: &jose.Confirmation{Thumbprint: jose.Thumbprint(i.holder.Key.Public())},
	}
	alter(&header, &claims)
	return testkit.Must(jose.Sign(key, header, claims))
}

func (i *issuer) get(token string, alterProof change) (bridge.Agent, error) {
	i.proofs = []string{i.holder.Proof(http.MethodGet, resource, alterProof)}
	return i.send(http.MethodGet, "", "DPoP "+token)
}

func TestSolidOIDCTokens(t *testing.T) {
	i := newIssuer(t)
	for _, c := range []struct {
		reason string
		alter  change
	}{
		{"", unchanged},
		{"", func(h *jose.Header, c *jose.Claims) { h.Type, h.KeyID, c.ClientID, c.AuthorizedParty = "", "", "", app }},
		{"not an access token", func(h *jose.Header, c *jose.Claims) {
			h.Type, c.AuthorizedParty, c.Audience = "JWT", app, jose.Audience{app, "solid"}
		}},
		{"not an access token", func(h *jose.Header, _ *jose.Claims) { h.Type = "dpop+jwt" }},
		{"lacks 'solid'", func(_ *jose.Header, c *jose.Claims) { c.Audience = jose.Audience{server} }},
		{"no 'cnf'", func(_ *jose.Header, c *jose.Claims) { c.Confirmation = nil }},
		{"bound to", func(_ *jose.Header, c *jose.Claims) { c.Confirmation.Thumbprint = "" }},
		{"expired", func(_ *jose.Header, c *jose.Claims) { c.Expires -= 700 }},
		{"'webid'", func(_ *jose.Header, c *jose.Claims) { c.WebID = "" }},
		{"says nothing of", func(_ *jose.Header, c *jose.Claims) { c.WebID += "2" }},
		{"does not name", func(_ *jose.Header, c *jose.Claims) { c.Issuer += "other/" }},
		{"does not name", func(_ *jose.Header, c *jose.Claims) { c.Issuer = server }},
		{"calls it", func(_ *jose.Header, c *jose.Claims) { c.Issuer += "tenant/" }},
		{"has no key", func(h *jose.Header, _ *jose.Claims) { h.KeyID = "other" }},
	} {
		agent, err := i.get(i.token(c.alter), unchanged)
		if c.reason != "" {
			i.wantRefusal(err, c.reason)
		} else if i.wantIDs(agent, err, string(i.id)); agent.Client() != app || agent.Issuer() != i.url {
			t.Errorf("the client is %q and the issuer %q", agent.Client(), agent.Issuer())
		}
	}
}

func TestAnIssuerThatTheWebIDDoesNotNameIsNotEvenAsked(t *testing.T) {
	i := newIssuer(t)
	i.setProfile(`[{"id": "$ME", "oidcIssuer": "https://issuer.example/"}, {"id": "#other", "oidcIssuer": "` + i.url + `"}]`)
	_, err := i.get(i.token(unchanged), unchanged)
	if i.wantRefusal(err, "does not name"); i.requests.Load() > 0 {
		t.Error("the issuer was asked")
	}
}

func TestDPoPProofs(t *testing.T) {
	i := newIssuer(t)
	token, thief := i.token(unchanged), josetest.NewHolder()
	for _, c := range []struct {
		reason string
		alter  change
	}{
		{"", func(_ *jose.Header, c *jose.Claims) { c.TokenHash = jose.Hash([]byte(token)) }},
		{"", func(_ *jose.Header, c *jose.Claims) { c.URL = "https://PODS.example:443/alice/file?any#thing" }},
		{"another token", func(_ *jose.Header, c *jose.Claims) { c.TokenHash = jose.Hash([]byte("other")) }},
		{"--url", func(_ *jose.Header, c *jose.Claims) { c.URL += "/" }},
		{"--url", func(_ *jose.Header, c *jose.Claims) { c.URL = "https://other.example/alice/file" }},
		{"", func(_ *jose.Header, c *jose.Claims) { c.URL = server + "/%61lice/./file" }},
		{"--url", func(_ *jose.Header, c *jose.Claims) { c.URL = "https://other.example@pods.example/alice/file" }},
		{"--url", func(_ *jose.Header, c *jose.Claims) { c.URL = "" }},
		{"secret", func(h *jose.Header, _ *jose.Claims) { h.JWK = append([]byte(`{"d": "AQ", `), h.JWK[1:]...) }},
		{"method", func(_ *jose.Header, c *jose.Claims) { c.Method = http.MethodPut }},
		{"clock", func(_ *jose.Header, c *jose.Claims) { c.IssuedAt -= 180 }},
		{"clock", func(_ *jose.Header, c *jose.Claims) { c.IssuedAt += 180 }},
		{"jti", func(_ *jose.Header, c *jose.Claims) { c.ID = "" }},
		{"typ", func(h *jose.Header, _ *jose.Claims) { h.Type = "JWT" }},
		{"JWK", func(h *jose.Header, _ *jose.Claims) { h.JWK = nil }},
	} {
		if agent, err := i.get(token, c.alter); c.reason == "" {
			i.wantIDs(agent, err, string(i.id))
		} else {
			i.wantError(err, badProof, c.reason)
		}
	}

	valid := i.holder.Proof(http.MethodGet, resource)
	borrowed := func(h *jose.Header, _ *jose.Claims) { h.JWK = jose.EncodeJWK(i.holder.Key.Public()) }
	for _, c := range []struct {
		code, reason, header string
		proofs               []string
	}{
		{badProof, "one DPoP header", "DPoP " + token, nil},
		{badProof, "one DPoP header", "DPoP " + token, []string{valid, valid}},
		{badToken, "no Bearer token", "Bearer " + token, []string{valid}},
		{badToken, "no 'cnf'", "Bearer " + i.token(func(_ *jose.Header, c *jose.Claims) { c.Confirmation = nil }), nil},
		{badToken, "not the one", "DPoP " + token, []string{thief.Proof(http.MethodGet, resource)}},
		{badProof, "signature", "DPoP " + token, []string{thief.Proof(http.MethodGet, resource, borrowed)}},
		{badToken, "signature", "DPoP " + token[:len(token)-8] + "AAAAAAAA", []string{valid}},
		// None of the above has used the proof up.
		{"", "", "DPoP " + token, []string{valid}},
		{badProof, "used before", "DPoP " + token, []string{valid}},
	} {
		i.proofs = c.proofs
		if agent, err := i.send(http.MethodGet, "", c.header); c.reason == "" {
			i.wantIDs(agent, err, string(i.id))
		} else {
			i.wantError(err, c.code, c.reason)
		}
	}
}

func TestAProofIsNotForANameThatGoesOn(t *testing.T) {
	i := newIssuer(t)
	for path, signed := range map[string]string{"/alice/file#more": resource, "/alice/file?#%": "%"} {
		r := httptest.NewRequest(http.MethodGet, "/", nil)
		r.Header = http.Header{"Authorization": {"DPoP " + i.token(unchanged)}, "Dpop": {i.holder.Proof(http.MethodGet, signed)}}
		_, err := i.auth.Authenticate(r, server+path)
		i.wantError(err, badProof, "--url")
	}
}

func TestAnIssuersKeyIsOnlyForWhatItSays(t *testing.T) {
	for members, reason := range map[string]string{
		`"use": "sig", "alg": "ES256", "key_ops": ["verify"],`: "",
		`"use": "enc",`: "has no key", `"key_ops": ["deriveKey"],`: "has no key", `"alg": "ECDH-ES",`: "has no key", `"d": "AQ",`: "has no key",
	} {
		i := newIssuer(t)
		i.keyMembers.Store(&members)
		if agent, err := i.get(i.token(unchanged), unchanged); reason == "" {
			i.wantIDs(agent, err, string(i.id))
		} else {
			i.wantRefusal(err, reason)
		}
	}
}

func TestAnIssuerMayRotateItsKey(t *testing.T) {
	i := newIssuer(t)
	now := func(_ *jose.Header, c *jose.Claims) { c.IssuedAt = jose.DateOf(i.now) }
	old := i.token(unchanged)
	agent, err := i.get(old, now)
	i.wantIDs(agent, err, string(i.id))

	i.signer.Store(new(josetest.NewHolder()))
	for range 5 {
		agent, err = i.get(i.token(unchanged), now)
		i.wantIDs(agent, err, string(i.id))
		_, err = i.get(i.token(func(h *jose.Header, _ *jose.Claims) { h.KeyID = "guess" }), now)
		i.wantRefusal(err, "has no key")
	}
	if requests := i.requests.Load(); requests != 4 {
		t.Errorf("the issuer was asked %d times, want twice for its configuration and twice for its keys", requests)
	}
	i.now = i.now.Add(fetch.DefaultTTL + time.Second)
	_, err = i.get(old, now)
	i.wantRefusal(err, "has no key")
}

func TestAnotherIssuersIDTokenIsExchanged(t *testing.T) {
	i := newIssuer(t)
	exchange := func(alter change) error {
		token := i.token(func(h *jose.Header, c *jose.Claims) {
			h.Type, c.Subject, c.WebID, c.AuthorizedParty, c.Audience, c.Confirmation = "JWT", c.WebID, "", app, jose.Audience{app, server}, nil
			c.Grant = "planted"
			alter(h, c)
		})
		subject, err := i.auth.VerifySubject(httptest.NewRequest(http.MethodPost, "/", nil), server+"/idp/token", token, bridge.IDToken)
		if err == nil && subject != (bridge.Subject{ID: string(i.id), Client: app, Issuer: i.url}) {
			t.Errorf("the subject is %+v", subject)
		}
		return err
	}
	i.wantRefusal(exchange(unchanged), "no lws:OpenIdProvider")
	i.setProfile(`{"id": "$ME", "service": {"type": "https://www.w3.org/ns/lws#OpenIdProvider", "serviceEndpoint": "` + i.url + `"}}`)
	testkit.WantError(t, exchange(unchanged), "")
	i.wantRefusal(exchange(func(_ *jose.Header, c *jose.Claims) { c.Audience = jose.Audience{app, "solid"} }), "'aud' must hold")
	i.wantError(exchange(func(_ *jose.Header, c *jose.Claims) { c.Confirmation = &jose.Confirmation{} }), badProof, "DPoP header")
	i.wantRefusal(exchange(func(h *jose.Header, _ *jose.Claims) { h.Type = "at+jwt" }), "not an ID token")
	i.wantRefusal(exchange(func(_ *jose.Header, c *jose.Claims) { c.Expires -= 700 }), "expired")
}
