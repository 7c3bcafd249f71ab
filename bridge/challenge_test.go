package bridge_test

import (
	"context"
	"crypto"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// ownIssuer is this server as a provider with one key.
type ownIssuer struct{ josetest.Holder }

func (o ownIssuer) Key(context.Context, string) (crypto.PublicKey, error) {
	return o.Holder.Key.Public(), nil
}

func (ownIssuer) LimitOf(context.Context, string) (*bridge.Limit, error) { return nil, nil }

func TestChallengesOfferOnlyWhatWorks(t *testing.T) {
	const realm = ` realm="` + server + `/"`
	for want, schemes := range map[string][]bridge.Scheme{
		"DPoP" + realm + `, algs="ES256 ES256K ES384 EdDSA RS256 PS256", Bearer` + realm + `, as_uri="` + server + `", Nostr` + realm: nil,
		// An exchanged token would be refused.
		"Nostr" + realm + ", Bearer" + realm: {bridge.NIP98, bridge.LWSCID},
	} {
		header := http.Header{}
		newFixture(t, func(o *bridge.Options) { o.Schemes, o.Issuer = schemes, ownIssuer{} }).auth.Challenge(header, target)
		if got := header.Get("WWW-Authenticate"); got != want {
			t.Errorf("got  %s\nwant %s", got, want)
		}
	}
}

func TestTheReasonGoesWithTheSchemeThatWasSent(t *testing.T) {
	i := newIssuer(t)
	for _, header := range []string{"DPoP " + i.token(unchanged), "Bearer " + i.token(unchanged), "Bearer a.b.c", "Nostr e30"} {
		_, err := i.send(http.MethodGet, "", header)
		response := httptest.NewRecorder()
		problem.Write(response, httptest.NewRequest(http.MethodGet, target, nil), err)
		challenge := response.Header().Get("WWW-Authenticate")
		before, _, found := strings.Cut(challenge, "error=")
		if name := strings.Fields(header)[0]; !found || !strings.HasPrefix(before, name+" ") || strings.Count(before, "realm=") != 1 {
			t.Errorf("%s is answered with %s", name, challenge)
		}
	}
}

func TestAnExchangedTokenIsNeitherBoundNorForOthers(t *testing.T) {
	own := ownIssuer{josetest.NewHolder()}
	w := newFixture(t, func(o *bridge.Options) { o.Issuer = own })
	for reason, alter := range map[string]func(*jose.Claims){
		"":                 func(*jose.Claims) {},
		"bound to a key":   func(c *jose.Claims) { c.Confirmation = &jose.Confirmation{} },
		"does not contain": func(c *jose.Claims) { c.Audience = append(c.Audience, "https://other.example/") },
		"issuer is not":    func(c *jose.Claims) { c.Issuer = "https://other.example" },
		"not valid before": func(c *jose.Claims) { c.NotBefore = c.Expires },
	} {
		now := jose.DateOf(w.now)
		claims := jose.Claims{Issuer: server, Subject: string(w.id), ClientID: app, Audience: jose.Audience{server + "/alice/"}, IssuedAt: now, Expires: now + 300}
		alter(&claims)
		agent, err := w.send(http.MethodGet, "", "Bearer "+testkit.Must(jose.Sign(own.Holder.Key, jose.Header{Type: "at+jwt"}, claims)))
		if reason == "" {
			w.wantIDs(agent, err, string(w.id))
		} else {
			w.wantRefusal(err, reason)
		}
	}
}
