package web_test

import (
	"crypto/ecdsa"
	"crypto/elliptic"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/http/httputil"
	"net/url"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip19"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/keys/jose"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

// wantFaults compares the checks that neither passed nor were skipped, such as "claim:fail".
func wantFaults(t *testing.T, report *doctor.Report, want string, phrases ...string) {
	t.Helper()
	var faults []string
	for _, finding := range report.Findings {
		for _, check := range finding.Checks {
			if check.Status == doctor.Fail || check.Status == doctor.Warn {
				faults = append(faults, fmt.Sprintf("%s:%s", check.ID, check.Status))
			}
		}
	}
	text := fmt.Sprintf("%+v", report)
	if got := strings.Join(faults, " "); got != want {
		t.Errorf("the faults are %q, want %q\n%s", got, want, text)
	}
	for _, phrase := range phrases {
		if !strings.Contains(text, phrase) {
			t.Errorf("the report lacks %q\n%s", phrase, text)
		}
	}
}

func examine(t *testing.T, s *servertest.Server, identity string) (report *doctor.Report) {
	t.Helper()
	s.Do(t, request{URL: "/.doctor?q=" + url.QueryEscape(identity)}).Want(http.StatusOK).Decode(&report)
	return report
}

func TestTheDoctorNamesEachFaultAndAgreesWithAccessControl(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice := member(t, s, "alice")
	alice.upload("/private/file", "text/plain", "x").Want(http.StatusCreated)
	const (
		sound   = `"id": "ORIGIN/card#me", "oidcIssuer": "ORIGIN"`
		entry   = `"authentication": [{"id": "#k", "type": "Multikey", "publicKeyMultibase": "fe70102HEX", `
		jsonLD  = "application/ld+json"
		sameAs  = `, "sameAs": "did:nostr:HEX"`
		ownedBy = `"controller": "ORIGIN/card#me"`
	)
	for name, c := range map[string]struct {
		mediaType, profile, faults, phrase string
		holds                              bool
	}{
		"two-way link":   {jsonLD, "{" + sound + sameAs + "}", "", "LWS-CID: no", true},
		"declared key":   {jsonLD, "{" + sound + ", " + entry + ownedBy + "}]}", "backlink:warn", "LWS-CID: yes", true},
		"no backlink":    {jsonLD, "{" + sound + "}", "backlink:fail", "owl#sameAs> <did:nostr:", false},
		"other subject":  {jsonLD, `{"id": "ORIGIN/card#you"` + sameAs + "}", "subject:fail", "fragment", false},
		"not RDF":        {"text/plain", "hello", "profile:fail", "text/turtle", false},
		"bad controller": {jsonLD, "{" + sound + ", " + entry + `"controller": "ORIGIN/"}]}`, "backlink:fail entry:fail key:warn", "controller must be", false},
		"revoked":        {jsonLD, "{" + sound + sameAs + ", " + entry + ownedBy + `, "revoked": "2020-01-01T00:00:00Z"}]}`, "entry:fail", "revoked since", false},
		"only Turtle":    {"text/turtle", "<#me> <http://schema.org/sameAs> <did:nostr:HEX>.", "shape:warn issuer:warn", "one JSON object", true},
		"dead issuer":    {jsonLD, `{"id": "ORIGIN/card#me", "oidcIssuer": "ORIGIN/gone"` + sameAs + "}", "issuer:warn", "not found", true},
	} {
		t.Run(name, func(t *testing.T) {
			key := testkit.NewKey(t)
			id := otherHost(t, map[string][2]string{
				"/card":                             {c.mediaType, strings.ReplaceAll(c.profile, "HEX", key.Hex())},
				"/.well-known/openid-configuration": {"application/json", `{"issuer": "ORIGIN/"}`},
			}) + "/card#me"
			publishProfile(t, s, key, object{"alsoKnownAs": id})
			report := examine(t, s, key.Hex())
			wantFaults(t, report, c.faults, c.phrase)

			var links bridge.Report
			s.Do(t, request{URL: "/.links/" + key.Hex()}).Decode(&links)
			alice.share("/private/file", "people", object{"id": id}).Want(http.StatusNoContent)
			opens := s.Do(t, request{URL: "/alice/private/file", Key: &key}).Status == http.StatusOK
			if opens != c.holds || links.Links[0].Holds != c.holds || (report.Status != doctor.Fail) != c.holds {
				t.Errorf("the file opens: %v; /.links: %v; the doctor: %s; want %v", opens, links.Links[0].Holds, report.Status, c.holds)
			}
		})
	}
}

func TestTheDoctorFindsAnIdentityByAnyName(t *testing.T) {
	t.Parallel()
	s, elsewhere := servertest.Start(t), servertest.Start(t)
	alice := member(t, s, "alice")
	publishProfile(t, elsewhere, alice.key, object{"alsoKnownAs": alice.webID})
	relay, hex := "ws://"+elsewhere.Addr, alice.key.Hex()
	names := otherHost(t, map[string][2]string{"/.well-known/nostr.json": {"application/json",
		fmt.Sprintf(`{"names": {"Alice": %q, "_": %[1]q, "broken": 7}, "relays": {%[1]q: [%q]}}`, hex, relay)}})
	domain := strings.Replace(names, "http://127.0.0.1", "localhost", 1)

	for _, name := range []string{hex, " " + strings.ToUpper(hex), alice.key.DID(), "nostr:" + testkit.Must(nip19.EncodePublicKey(hex)), alice.webID} {
		wantFaults(t, examine(t, s, name), "kind0:warn claim:warn", alice.webID)
	}
	for _, name := range []string{"ALICE@" + domain, domain, testkit.Must(nip19.EncodeProfile(hex, []string{relay}))} {
		wantFaults(t, examine(t, s, name), "kind0:warn claim:warn", relay+" has one. It names <"+alice.webID)
	}
	wantFaults(t, examine(t, s, testkit.NewKey(t).Hex()), "kind0:fail claim:fail")
	wantFaults(t, examine(t, s, s.URL+"/nobody/profile/card#me"), "profile:fail")

	secret := testkit.Must(nip19.EncodePrivateKey(alice.key.Secret))
	for name, phrase := range map[string]string{secret: "secret key", "broken@" + domain: "lists no key", "who?": "Give an npub", "nprofile1x": "mistyped"} {
		for _, route := range []string{"/.doctor?q=", "/.id?q="} {
			lacks(t, alice.open(route+url.QueryEscape(name)).Want(http.StatusBadRequest, phrase), secret)
		}
	}
}

func TestOnlyTheOwnerIsOfferedARemedy(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice, bob := member(t, s, "alice"), member(t, s, "bob")
	s.Do(t, request{Method: http.MethodPut, URL: "/alice/profile/card", Key: &alice.key, Type: "application/ld+json", Body: fmt.Sprintf(`[{
		"@id": %q, "https://w3id.org/security#authenticationMethod": {"@id": "#k", "@type": "https://w3id.org/security#Multikey",
		"https://w3id.org/security#controller": {"@id": "#me"}, "https://w3id.org/security#publicKeyMultibase": "fe70102%s"}}]`, alice.webID, alice.key.Hex())}).Want(http.StatusNoContent)
	wantFaults(t, examine(t, s, alice.webID), "kind0:warn claim:warn backlink:warn shape:warn issuer:warn")
	page := "/.doctor?q=" + alice.key.Hex()
	alice.open(page).Want(http.StatusOK, `data-remedy="claim"`, `data-remedy="link"`, `data-remedy="restore"`)
	lacks(t, bob.open(page), "data-remedy")

	alice.post("/.account/api/profile/restore", object{}).Want(http.StatusNoContent)
	wantFaults(t, examine(t, s, alice.webID), "kind0:warn claim:warn backlink:warn")
}

func examineToken(t *testing.T, s *servertest.Server, c doctor.Credential) (report *doctor.Report) {
	t.Helper()
	answer := s.Do(t, request{Method: http.MethodPost, URL: "/.doctor", Body: string(testkit.Must(json.Marshal(c)))}).Want(http.StatusOK)
	answer.Decode(&report)
	lacks(t, answer, c.Token[max(len(c.Token)-40, 0):])
	return report
}

func TestTheDoctorExplainsATokenAndDoesNotSpendIt(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t, "--require-payload")
	alice, target := member(t, s, "alice"), s.URL+"/alice/private/a%20b?c=d"
	write := testkit.Must(nip98.Sign(alice.key.Secret, http.MethodPut, target, new(sha256.Sum256([]byte("x")))))
	for _, pasted := range []string{write, "Authorization: " + write + "\r\n", write[len("Nostr "):90] + "\n  " + write[90:]} {
		wantFaults(t, examineToken(t, s, doctor.Credential{Token: pasted}), "", alice.webID)
	}
	s.Do(t, request{Method: http.MethodPut, URL: target, Auth: write, Type: "text/plain", Body: "x"}).Want(http.StatusCreated)

	signed := func(age nostr.Timestamp, method, url string) string {
		event := alice.key.Sign(t, nostr.Event{Kind: nostr.KindHTTPAuth, CreatedAt: nostr.Now() - age, Tags: nostr.Tags{{"u", url}, {"method", method}}})
		return "Nostr " + base64.StdEncoding.EncodeToString([]byte(event.String()))
	}
	jwt := func(kid, audience string) string {
		secret := testkit.Must(client.ParseSecret(alice.key.Secret))
		return testkit.Must(secret.LWSCID(webid.ID(alice.webID), kid)(httptest.NewRequest(http.MethodGet, audience, nil), nil))
	}
	password := s.SignUp(t, "bob", nil)
	for _, c := range []struct {
		doctor.Credential
		faults, phrase string
	}{
		{doctor.Credential{Token: signed(600, "GET", target)}, "time:fail", "signed 10m"},
		{doctor.Credential{Token: signed(600, "GET", "https://example.org/alice/")}, "time:fail accepted:fail", s.URL + "/alice/"},
		{doctor.Credential{Token: signed(0, "GET", target), Method: "delete"}, "accepted:fail", "the request is DELETE"},
		{doctor.Credential{Token: signed(0, "GET", target), URL: s.URL + "/alice/"}, "accepted:fail", "signed for " + target},
		{doctor.Credential{Token: signed(0, "PUT", target)}, "accepted:fail", "--require-payload"},
		{doctor.Credential{Token: signed(0, "GET", target)[:200]}, "form:fail", "27235"},
		{doctor.Credential{Token: jwt("nostr-key-1", s.URL)}, "", alice.webID},
		{doctor.Credential{Token: jwt("nostr-key-2", s.URL)}, "accepted:fail", "kid must be"},
		{doctor.Credential{Token: jwt("nostr-key-1", "https://example.org"), URL: "https://example.org/"}, "accepted:fail", "this server is " + s.URL},
		{doctor.Credential{Token: password.Token}, "", string(password.WebID)},
		{doctor.Credential{Token: "Bearer nostrpod_mistyped"}, "accepted:fail", "unknown"},
		{doctor.Credential{Token: testkit.Must(nip19.EncodePrivateKey(alice.key.Secret))}, "form:fail", "secret key"},
	} {
		wantFaults(t, examineToken(t, s, c.Credential), c.faults, c.phrase)
	}
}

func TestAFetchLimitIsReportedAsUncheckedAndNotAsAFault(t *testing.T) {
	t.Parallel()
	linked := testkit.NewKey(t)
	host := otherHost(t, map[string][2]string{"/card": {"application/ld+json", `{"id": "ORIGIN/card#me", "sameAs": "` + linked.DID() + `"}`}})
	s := servertest.Start(t, "--rate-limit", "on", "--fetches-per-minute", "1", "--resolver", host)
	alice, remote := member(t, s, "alice"), testkit.NewKey(t)
	publishProfile(t, s, remote, object{"alsoKnownAs": host + "/other#me"})
	examine(t, s, host+"/card#me") // This uses up the one fetch, and leaves the profile in the cache.

	wantUnchecked := func(name string, report *doctor.Report) {
		t.Helper()
		wantFaults(t, report, map[string]string{"cached profile": "issuer:warn"}[name], "This could not be checked", "--fetches-per-minute")
		if report.Status != doctor.Warn || !strings.Contains(report.Verdict, "could not be checked") {
			t.Errorf("%s: the verdict is %s, %q", name, report.Status, report.Verdict)
		}
	}
	for name, identity := range map[string]string{
		"unknown key": testkit.NewKey(t).Hex(), "member's key": alice.key.Hex(), "member's WebID": alice.webID,
		"key with a remote WebID": remote.Hex(), "remote WebID": host + "/other#me", "cached profile": host + "/card#me",
	} {
		wantUnchecked(name, examine(t, s, identity))
	}
	token := testkit.Must(nip98.Sign(remote.Secret, http.MethodGet, s.URL+"/alice/", nil))
	if report := examineToken(t, s, doctor.Credential{Token: token}); report.Status != doctor.Pass {
		t.Errorf("a token that needs no fetch gets %q", report.Verdict)
	}
	id, now := host+"/other#me", time.Now()
	token = testkit.Must(jose.Sign(testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader)), jose.Header{Type: "JWT", KeyID: "#key"}, jose.Claims{
		Subject: id, Issuer: id, ClientID: id, Audience: jose.Audience{s.URL}, IssuedAt: jose.DateOf(now), Expires: jose.DateOf(now.Add(time.Minute)),
	}))
	wantUnchecked("token", examineToken(t, s, doctor.Credential{Token: token}))
	s.Do(t, request{URL: "/.doctor?q=name@localhost" + host[strings.LastIndex(host, ":"):]}).
		WantProblem(http.StatusServiceUnavailable, "fetch-busy").WantSetting("--fetches-per-minute")
	for _, page := range []string{"/.doctor?q=" + remote.Hex(), "/.id/" + testkit.Must(nip19.EncodePublicKey(remote.Hex()))} {
		lacks(t, alice.open(page).Want(http.StatusOK, "Could not be checked"), "Not linked")
	}
}

func TestTheDoctorJudgesABoundTokenWithOrWithoutItsProof(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	alice, holder := member(t, s, "alice"), testkit.Must(ecdsa.GenerateKey(elliptic.P256(), rand.Reader))
	proof := func(method, url string) string {
		return testkit.Must(jose.Sign(holder, jose.Header{Type: "dpop+jwt", JWK: jose.EncodeJWK(&holder.PublicKey)},
			jose.Claims{ID: rand.Text(), Method: method, URL: url, IssuedAt: jose.DateOf(time.Now())}))
	}
	var script, issued map[string]any
	alice.post("/.account/api/scripts", object{"name": "backup"}).Want(http.StatusOK).Decode(&script)
	guest(t, s).do(request{
		Method: http.MethodPost, URL: "/idp/token", Type: "application/x-www-form-urlencoded", Body: "grant_type=client_credentials",
		Auth: "Basic " + base64.StdEncoding.EncodeToString(fmt.Appendf(nil, "%s:%s", script["client_id"], script["client_secret"])),
	}, "DPoP", proof(http.MethodPost, s.URL+"/idp/token")).Want(http.StatusOK).Decode(&issued)
	token, target := fmt.Sprint(issued["access_token"]), s.URL+"/alice/private/"
	once := proof(http.MethodGet, target)

	wantFaults(t, examineToken(t, s, doctor.Credential{Token: token}), "", "DPoP header", alice.webID)
	wantFaults(t, examineToken(t, s, doctor.Credential{Token: token, Proof: "DPoP: " + once}), "", alice.webID)
	wantFaults(t, examineToken(t, s, doctor.Credential{Token: token, Proof: once, Method: "PUT"}), "accepted:fail", "for the method GET")
	guest(t, s).do(request{URL: target, Auth: "DPoP " + token}, "DPoP", once).Want(http.StatusOK)

	alice.post("/.account/api/apps/remove", object{"client": script["client_id"]}).Want(http.StatusNoContent)
	wantFaults(t, examineToken(t, s, doctor.Credential{Token: token}), "accepted:fail", "has ended")
}

func TestTheDoctorFindsWhatAProxyOrAClockBreaks(t *testing.T) {
	t.Parallel()
	s := servertest.Start(t)
	direct := testkit.Must(origin.Parse(s.URL))
	for skew, faults := range map[time.Duration]string{0: "", 30 * time.Second: "clock:warn", -2 * time.Minute: "clock:fail"} {
		wantFaults(t, doctor.ExamineServer(t.Context(), direct, func() time.Time { return time.Now().Add(skew) }), faults)
	}
	for dropped, faults := range map[string]string{"": "url:fail", "Upgrade": "url:fail websocket:fail", "Authorization": "url:fail authorization:fail"} {
		proxy := httptest.NewServer(&httputil.ReverseProxy{Rewrite: func(r *httputil.ProxyRequest) {
			r.SetURL(&url.URL{Scheme: "http", Host: s.Addr})
			r.Out.Header.Del(dropped)
		}})
		wantFaults(t, doctor.ExamineServer(t.Context(), testkit.Must(origin.Parse(proxy.URL)), time.Now), faults, "--url "+proxy.URL)
		proxy.Close()
	}
	wantFaults(t, doctor.ExamineServer(t.Context(), testkit.Must(origin.Parse(otherHost(t, nil))), time.Now), "reach:fail", "404")
}
