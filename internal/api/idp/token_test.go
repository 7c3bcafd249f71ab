package idp_test

import (
	"encoding/json"
	"net/http"
	"net/url"
	"slices"
	"strings"
	"sync"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestTokensHaveWhatSolidClientsNeed(t *testing.T) {
	f := newFlow(t)
	code := f.code()
	// As the solid-oidc library redeems it: without the redirect's query.
	first := f.get(f.redemption(code, "redirect_uri", "https://app.example/back"))
	second := f.get(f.refreshing(first.Refresh))
	for _, issued := range []tokens{first, second} {
		access, id := testkit.Must(jose.Parse(issued.Access)).Claims, testkit.Must(jose.Parse(issued.ID)).Claims
		bound := jose.Confirmation{Thumbprint: jose.Thumbprint(f.holder.Key.Public())}
		if issued.Type != "DPoP" || access.WebID != string(f.user.WebID) || access.ClientID != f.app.ID || *access.Confirmation != bound ||
			id.WebID != access.WebID || id.AuthorizedParty != f.app.ID || *id.Confirmation != bound || !slices.Equal(id.Audience, jose.Audience{f.app.ID, "solid"}) {
			t.Errorf("the tokens are %+v and %+v", access, id)
		}
		f.read(issued.Access).Want(http.StatusOK)
	}
	f.post(f.refreshing(first.Refresh)).Want(http.StatusBadRequest, "invalid_grant")

	f.server.Restart()
	third := f.get(f.refreshing(second.Refresh))
	f.server.Stop()
	stored := testkit.Stored(t, f.server.Data)
	family, _, _ := strings.Cut(third.Refresh, "_")
	for _, secret := range []string{code, third.Refresh, family, f.app.Secret, f.cookie[strings.Index(f.cookie, "=")+1:]} {
		if strings.Contains(stored, secret) {
			t.Errorf("the database holds %s in clear", secret)
		}
	}
}

func TestOnlyOfflineAccessGivesARefreshToken(t *testing.T) {
	f := newFlow(t)
	code := f.sentBack(f.browse(f.consent("allow", "scope", "openid"))).Get("code")
	if issued := f.get(f.redemption(code)); issued.Refresh != "" {
		t.Error("there is a refresh token")
	}
}

func TestACodeNeedsItsVerifierAppAndRedirect(t *testing.T) {
	f := newFlow(t)
	for _, pair := range [][]string{{"code_verifier", verifier + "x"}, {"code_verifier", ""}, {"redirect_uri", "https://second.example/"}, {"code", "guess"}} {
		f.post(f.redemption(f.code(), pair...)).Want(http.StatusBadRequest)
	}
	code, issued := f.code(), f.tokens()
	f.app.Secret += "x"
	f.post(f.redemption(code)).Want(http.StatusUnauthorized, "secret is wrong")
	f.register(`{"redirect_uris": ["` + callback + `"]}`).Decode(&f.app)
	f.post(f.redemption(code)).Want(http.StatusBadRequest, "different client")
	f.post(f.refreshing(issued.Refresh)).Want(http.StatusBadRequest, "invalid_grant")
}

func TestACodeOrRefreshTokenRedeemedTwiceAtOnceWorksOnce(t *testing.T) {
	f := newFlow(t)
	race := func(redeem func() request) {
		statuses := make([]int, 8)
		var racers sync.WaitGroup
		for i := range statuses {
			r := redeem()
			racers.Go(func() { statuses[i] = f.post(r).Status })
		}
		racers.Wait()
		if slices.Sort(statuses); statuses[0] != http.StatusOK || statuses[1] != http.StatusBadRequest || statuses[7] != http.StatusBadRequest {
			t.Errorf("the statuses are %v, want one 200 and otherwise 400", statuses)
		}
	}
	for range 5 {
		code, refresh := f.code(), f.tokens().Refresh
		race(func() request { return f.redemption(code) })
		race(func() request { return f.refreshing(refresh) })
	}

	// Whoever redeemed a code first may be the thief.
	code := f.code()
	issued := f.get(f.redemption(code))
	f.post(f.redemption(code)).Want(http.StatusBadRequest, "already been redeemed")
	f.read(issued.Access).Want(http.StatusUnauthorized)
}

func TestARefreshTokenNeedsAFreshProofOfTheSameKey(t *testing.T) {
	for _, method := range []string{"none", "client_secret_basic"} {
		f := newFlow(t)
		f.app = apps.Registration{}
		f.register(`{"redirect_uris": ["` + callback + `"], "token_endpoint_auth_method": "` + method + `"}`).Decode(&f.app)
		redemption := f.redemption(f.code())
		issued, endpoint := f.get(redemption), f.server.URL+"/idp/token"
		farOff := func(_ *jose.Header, c *jose.Claims) { c.IssuedAt += 1 << 20 }
		for _, proofs := range [][]string{
			nil, redemption.Header["Dpop"], {josetest.NewHolder().Proof(http.MethodPost, endpoint)}, {f.holder.Proof(http.MethodPost, endpoint, farOff)},
			{f.holder.Proof(http.MethodPost, endpoint), f.holder.Proof(http.MethodPost, endpoint)},
		} {
			refresh := f.refreshing(issued.Refresh)
			refresh.Header["Dpop"] = proofs
			if answer := f.post(refresh); answer.Status/100 != 4 {
				t.Errorf("%s with %d proofs: status %d", method, len(proofs), answer.Status)
			}
		}
		f.get(f.refreshing(issued.Refresh))
	}
}

func TestOneKindOfTokenIsNotAnother(t *testing.T) {
	f := newFlow(t)
	bound := f.tokens()
	redemption := f.redemption(f.code())
	redemption.Header = nil
	plain := f.get(redemption)
	if f.read(plain.Access, "Bearer").Want(http.StatusOK); plain.Type != "Bearer" {
		t.Errorf("without a proof the type is %s", plain.Type)
	}
	session := f.cookie[strings.Index(f.cookie, "=")+1:]
	for _, token := range []string{bound.ID, plain.ID, bound.Refresh, f.code(), session} {
		f.read(token).Want(http.StatusUnauthorized)
		f.read(token, "Bearer").Want(http.StatusUnauthorized)
	}
	f.read(bound.Access, "Bearer").WantProblem(http.StatusUnauthorized, "proof-required")
	f.read(plain.Access).WantProblem(http.StatusUnauthorized, "token-not-bound")
	f.post(f.refreshing(f.code())).Want(http.StatusBadRequest)
	f.post(f.redemption(bound.Refresh)).Want(http.StatusBadRequest)

	// A cookie opens no pod, an app manages no account, and a Bearer token is no cookie.
	f.browse(request{URL: f.user.Pod + "private/"}).Want(http.StatusUnauthorized)
	f.browse(request{URL: "/.account/api/", Auth: "Bearer " + plain.Access}).Want(http.StatusForbidden)
	f.browse(request{Method: http.MethodPut, URL: "/idp/credentials", Body: `{"email": "a@example.org", "newPassword": "secret"}`}).Want(http.StatusUnauthorized)
	f.cookie = strings.Replace(f.cookie, session, f.server.SignUp(t, "bob", nil).Token, 1)
	f.browse(request{URL: "/.account/api/"}).Want(http.StatusUnauthorized)
}

func (f *flow) script() {
	f.Helper()
	f.browse(request{Method: http.MethodPost, URL: "/.account/api/scripts", Body: `{"name": "backup"}`}).Want(http.StatusOK).Decode(&f.app)
}

func (f *flow) asScript() request {
	return f.tokenRequest(url.Values{"grant_type": {"client_credentials"}, "scope": {"openid offline_access webid"}})
}

func TestLosingACredentialEndsItsSignIns(t *testing.T) {
	for name, lose := range map[string]func(*flow){
		"a revoked key": func(f *flow) {
			f.post(request{URL: "/.account/api/keys/revoke", Key: f.key, Body: `{"key": "nostr-key-1"}`}).Want(http.StatusNoContent)
		},
		"a key edited out of the profile": func(f *flow) {
			f.server.Do(f, request{Method: http.MethodPatch, URL: f.user.WebID.Document(), Key: f.key, Type: "application/sparql-update",
				Body: "DELETE DATA { <#me> <https://w3id.org/security#authenticationMethod> <#nostr-key-1> }"}).Want(http.StatusNoContent)
		},
		"a changed password": func(f *flow) {
			f.post(request{URL: "/.account/api/password", Key: f.key, Body: `{"newPassword": "another"}`}).Want(http.StatusNoContent)
		},
	} {
		t.Run(name, func(t *testing.T) {
			lost := newFlow(t)
			lost.post(request{URL: "/.account/api/password", Key: lost.key, Body: `{"email": "a@example.org", "newPassword": "secret"}`}).Want(http.StatusNoContent)
			kept := new(*lost)
			kept.signIn(request{URL: "/idp/login/password", Body: `{"email": "a@example.org", "password": "secret"}`})
			if name == "a changed password" {
				lost, kept = kept, lost
			}
			issued, pending, others, script := lost.tokens(), lost.code(), kept.tokens(), new(*lost)
			script.script()
			scripted := script.get(script.asScript())
			script.read(scripted.Access).Want(http.StatusOK)

			lose(lost)
			lost.read(issued.Access).WantProblem(http.StatusUnauthorized, "sign-in-ended")
			lost.read(scripted.Access).WantProblem(http.StatusUnauthorized, "sign-in-ended")
			for _, r := range []request{lost.refreshing(issued.Refresh), lost.redemption(pending), script.asScript()} {
				lost.post(r).Want(http.StatusBadRequest, "invalid_grant")
			}
			lost.browse(request{URL: "/.account/api/"}).Want(http.StatusUnauthorized)

			kept.read(kept.get(kept.refreshing(others.Refresh)).Access).Want(http.StatusOK)
			kept.browse(request{URL: "/.account/api/"}).Want(http.StatusOK)
		})
	}
}

func TestAScriptActsOnlyAsItsOwnerUntilItIsRemoved(t *testing.T) {
	f := newFlow(t)
	f.script()
	issued := f.get(f.asScript())
	f.read(issued.Access).Want(http.StatusOK)
	f.browse(f.consent("allow")).Want(http.StatusBadRequest)

	bob := f.server.SignUp(t, "bob", nil)
	remove := request{URL: "/.account/api/apps/remove", Body: `{"client": "` + f.app.ID + `"}`, Auth: "Bearer " + bob.Token}
	f.post(remove).Want(http.StatusNotFound)
	f.get(f.asScript())
	remove.Key = f.key
	f.post(remove).Want(http.StatusNoContent)
	f.post(f.asScript()).Want(http.StatusUnauthorized, "invalid_client")
	f.read(issued.Access).Want(http.StatusUnauthorized)
}

func TestRotatingTheSigningKey(t *testing.T) {
	f := newFlow(t)
	rotate := func(grace time.Duration) (kid string) {
		err := server.OpenOffline(t.Context(), testkit.OpenStoreIn(t, f.server.Data), testkit.Blobs(t, f.server.Data), func(s server.Offline) (err error) {
			kid, err = s.Issuer.Rotate(t.Context(), grace)
			return err
		})
		testkit.WantError(t, err, "")
		return kid
	}
	old := f.tokens()
	kid := rotate(time.Hour)
	renewed := f.get(f.refreshing(old.Refresh))
	if got := testkit.Must(jose.Parse(renewed.Access)).Header.KeyID; got != kid {
		t.Errorf("the new token is under %s, want %s", got, kid)
	}
	f.read(old.Access).Want(http.StatusOK)

	rotate(0)
	f.read(old.Access).WantProblem(http.StatusUnauthorized, "issuer-key-unknown")
	f.read(renewed.Access).WantProblem(http.StatusUnauthorized, "issuer-key-unknown")
	if keys := f.server.Do(t, request{URL: "/.well-known/jwks.json"}).Body; strings.Count(keys, "kid") != 1 || strings.Contains(keys, `"d"`) {
		t.Errorf("the published keys are %s", keys)
	}
	f.read(f.get(f.refreshing(renewed.Refresh)).Access).Want(http.StatusOK)
}

func TestAnAppThatAsksForRS256GetsIt(t *testing.T) {
	f := newFlow(t)
	for asked, want := range map[string]jose.Algorithm{"RS256": jose.RS256, "ES256": jose.ES256, "none": jose.ES256, "HS256": jose.ES256} {
		f.register(`{"redirect_uris": ["` + callback + `"], "id_token_signed_response_alg": "` + asked + `"}`).Decode(&f.app)
		var set struct{ Keys []json.RawMessage }
		f.server.Do(t, request{URL: "/.well-known/jwks.json"}).Decode(&set)
		issued := f.tokens()
		id := testkit.Must(jose.Parse(issued.ID))
		verifies := func(jwk json.RawMessage) bool {
			return strings.Contains(string(jwk), `"`+string(want)+`"`) && id.Verify(testkit.Must(jose.ParseJWK(jwk))) == nil
		}
		if f.app.Algorithm != want || id.Header.Algorithm != want || !slices.ContainsFunc(set.Keys, verifies) {
			t.Errorf("%s: the app is told %s and gets %s, under one of %s", asked, f.app.Algorithm, id.Header.Algorithm, set.Keys)
		}
		f.read(issued.Access).Want(http.StatusOK)
	}
}
