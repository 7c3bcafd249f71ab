package idp_test

import (
	"database/sql"
	"net/http"
	"net/url"
	"path/filepath"
	"regexp"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

var description = regexp.MustCompile(`^[ !#-\[\]-~]+$`)

// wantError checks a refusal against RFC 6749, 5.2.
func (f *flow) wantError(r request, code string) {
	f.Helper()
	var refusal struct {
		Error       string
		Description string `json:"error_description"`
	}
	if f.post(r).Want(http.StatusBadRequest).Decode(&refusal); refusal.Error != code || !description.MatchString(refusal.Description) {
		f.Errorf("the refusal is %+v, want %s", refusal, code)
	}
}

func TestTheTokenEndpointsErrorCodes(t *testing.T) {
	f := newFlow(t)
	f.wantError(f.tokenRequest(url.Values{}), "invalid_request")
	f.wantError(f.tokenRequest(url.Values{"grant_type": {"password"}}), "unsupported_grant_type")
	f.wantError(f.tokenRequest(url.Values{"grant_type": {"refresh_token"}, "ä\"": {"a", "b"}}), "invalid_request")

	endpoint := f.server.URL + "/idp/token"
	old := func(_ *jose.Header, c *jose.Claims) { c.IssuedAt -= 600 }
	for _, proof := range []string{"junk", f.holder.Proof(http.MethodGet, endpoint), f.holder.Proof(http.MethodPost, "https://other.example/"), f.holder.Proof(http.MethodPost, endpoint, old)} {
		r := f.redemption(f.code())
		r.Header.Set("DPoP", proof)
		f.wantError(r, "invalid_dpop_proof")
	}
	withQuery := f.redemption(f.code())
	withQuery.URL += "?a=b"
	f.get(withQuery)
}

func TestACodeCanBeBoundToAKeyFromTheStart(t *testing.T) {
	f := newFlow(t)
	code := func(holder josetest.Holder) string {
		return f.sentBack(f.browse(f.consent("allow", "dpop_jkt", jose.Thumbprint(holder.Key.Public())))).Get("code")
	}
	unproven := f.redemption(code(f.holder))
	unproven.Header = nil
	f.wantError(unproven, "invalid_dpop_proof")
	f.wantError(f.redemption(code(josetest.NewHolder())), "invalid_dpop_proof")
	f.get(f.redemption(code(f.holder)))
}

func TestAReplacedRefreshTokenEndsASignInThatNoKeyProtects(t *testing.T) {
	f := newFlow(t)
	unbound := func(r request) request {
		r.Header = nil
		return r
	}
	first := f.get(unbound(f.redemption(f.code())))
	second := f.get(unbound(f.refreshing(first.Refresh)))
	third := f.get(unbound(f.refreshing(second.Refresh)))
	f.wantError(unbound(f.refreshing(first.Refresh)), "invalid_grant")
	f.wantError(unbound(f.refreshing(third.Refresh)), "invalid_grant")
	f.read(third.Access, "Bearer").WantProblem(http.StatusUnauthorized, "sign-in-ended")
}

func TestAFailingDatabaseSignsNobodyOut(t *testing.T) {
	testkit.NeedSQLite(t)
	f := newFlow(t)
	issued, code := f.tokens(), f.code()
	db := testkit.Must(sql.Open("sqlite3", filepath.Join(f.server.Data, store.FileName)))
	defer db.Close()
	for _, table := range []string{"grants", "clients"} {
		testkit.Must(db.ExecContext(t.Context(), "ALTER TABLE "+table+" RENAME TO away"))
		for _, r := range []request{f.refreshing(issued.Refresh), f.redemption(code)} {
			if body := f.post(r).Want(http.StatusInternalServerError).Body; strings.Contains(body, table) {
				t.Errorf("the client is told %s", body)
			}
		}
		testkit.Must(db.ExecContext(t.Context(), "ALTER TABLE away RENAME TO "+table))
	}
	f.get(f.refreshing(issued.Refresh))
	f.get(f.redemption(code))
}

func TestUserInfoIsOnlyForAppsThatSignedInHere(t *testing.T) {
	f := newFlow(t)
	var discovered struct {
		URL string `json:"userinfo_endpoint"`
	}
	f.server.Do(t, request{URL: "/.well-known/openid-configuration"}).Decode(&discovered)
	issued := f.tokens()
	asking := func(method, token string) request {
		return request{Method: method, URL: discovered.URL, Auth: "DPoP " + token, Header: http.Header{"Dpop": {f.holder.Proof(method, discovered.URL)}}}
	}
	for _, method := range []string{http.MethodGet, http.MethodPost} {
		f.server.Do(t, asking(method, issued.Access)).Want(http.StatusOK, `"sub": "`+string(f.user.WebID))
	}
	for _, r := range []request{
		{URL: discovered.URL}, {URL: discovered.URL, Key: f.key}, {URL: discovered.URL, Auth: "Bearer " + issued.Access},
		{URL: discovered.URL, Auth: "Bearer " + f.selfSigned(f.server.URL)}, asking(http.MethodGet, issued.ID),
	} {
		if challenge := f.browse(r).Want(http.StatusUnauthorized).Header.Values("WWW-Authenticate"); !strings.Contains(strings.Join(challenge, ""), "Bearer") {
			t.Errorf("the challenge is %q", challenge)
		}
	}
}

func TestAnExchangeRefusesParametersThatItCannotHonour(t *testing.T) {
	f := newFlow(t)
	for more, code := range map[string]string{
		"actor_token=a": "invalid_request", "requested_token_type=" + string(bridge.IDToken): "invalid_request",
		"audience=https://other.example/": "invalid_target", "resource=https://other.example/": "invalid_target",
	} {
		r := f.exchange(f.user.Pod, f.selfSigned(f.server.URL), bridge.SelfSignedJWT)
		r.Body += "&" + more
		f.wantError(r, code)
	}
	exchanged := f.get(f.exchange(f.user.Pod, f.tokens().ID, bridge.IDToken))
	if client := testkit.Must(jose.Parse(exchanged.Access)).Claims.ClientID; client != f.server.URL+"/idp/reg#"+f.app.ID {
		t.Errorf("the client is %q, which must be a URI", client)
	}
}
