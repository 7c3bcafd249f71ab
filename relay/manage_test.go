package relay

import (
	"crypto/sha256"
	"encoding/base64"
	"encoding/json"
	"fmt"
	"io"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/gobwas/ws"
	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip11"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func withAdmin(u user) option { return func(o *Options) { o.Admins = []didresolver.Key{u.Public} } }

// response is a response whose body has been read.
type response struct {
	StatusCode int
	Status     string
	Header     http.Header
}

// http sends a request with headers given as names and values.
func (s *testRelay) http(method, body string, headers ...string) (response, string) {
	s.t.Helper()
	req, err := http.NewRequest(method, s.server.URL, strings.NewReader(body))
	must(s.t, err)
	for i := 0; i < len(headers); i += 2 {
		req.Header.Set(headers[i], headers[i+1])
	}
	res, err := s.server.Client().Do(req)
	must(s.t, err)
	defer res.Body.Close()
	text, err := io.ReadAll(res.Body)
	must(s.t, err)
	return response{res.StatusCode, res.Status, res.Header}, strings.TrimSpace(string(text))
}

func (s *testRelay) post(body, authorization string) (response, string) {
	return s.http(http.MethodPost, body, "Content-Type", managementType+"; charset=utf-8", "Authorization", authorization)
}

func (s *testRelay) token(u user, body string) string {
	token, err := nip98.Sign(u.Secret, http.MethodPost, s.opts.URL.WebSocket(), new(sha256.Sum256([]byte(body))))
	must(s.t, err)
	return token
}

// manage returns the response to a call.
func (s *testRelay) manage(admin user, method string, params ...any) string {
	s.t.Helper()
	body := fmt.Sprintf(`{"method":%q,"params":%s}`, method, encode(params...))
	res, text := s.post(body, s.token(admin, body))
	if res.StatusCode != http.StatusOK {
		s.t.Fatalf("%s: %s %s", method, res.Status, text)
	}
	return text
}

// mustCall makes a management call that must succeed.
func (s *testRelay) mustCall(admin user, method string, params ...any) {
	s.t.Helper()
	s.wantResult(`true`, admin, method, params...)
}

// wantResult makes a management call and checks its result.
func (s *testRelay) wantResult(want string, admin user, method string, params ...any) {
	s.t.Helper()
	if got := s.manage(admin, method, params...); got != `{"result":`+want+`}` {
		s.t.Fatalf("%s gave %s, want %s", method, got, want)
	}
}

func (s *testRelay) info() (info nip11.RelayInformationDocument) {
	s.t.Helper()
	res, text := s.http(http.MethodGet, "", "Accept", "text/html;q=0.5, Application/Nostr+JSON;q=0.9")
	if res.Header.Get("Content-Type") != infoType || res.Header.Get("Access-Control-Allow-Origin") != "*" {
		s.t.Fatalf("headers: %v", res.Header)
	}
	must(s.t, json.Unmarshal([]byte(text), &info))
	return info
}

func TestInformationFollowsTheSettings(t *testing.T) {
	admin := newUser(t)
	all := start(t, withAdmin(admin), withPolicy(Policy{MinPoW: 8, MembersOnly: true, MaxLead: time.Minute})).info()
	want := nip11.RelayLimitationDocument{
		MaxMessageLength: 512 << 10, MaxSubscriptions: 100, MaxLimit: 5000, DefaultLimit: 500, MaxSubidLength: 64,
		MaxEventTags: 10_000, MinPowDifficulty: 8, CreatedAtUpperLimit: 60, RestrictedWrites: true,
	}
	if fmt.Sprint(all.SupportedNIPs) != "[1 9 11 13 40 42 45 50 62 70 77 86]" || *all.Limitation != want || all.PubKey != admin.Hex() {
		t.Errorf("with everything on: %+v, %+v", all, all.Limitation)
	}

	s := start(t, func(o *Options) { o.NoSearch, o.NoSync = true, true })
	if few := s.info(); fmt.Sprint(few.SupportedNIPs) != "[1 9 11 40 42 45 62 70]" || few.Limitation.RestrictedWrites {
		t.Errorf("with everything off: %+v", few)
	}
	c := s.connect()
	c.write(request("REQ", "s", `{"search":"word"}`))
	c.expect("CLOSED", "s", "unsupported: --search")
	c.send("NEG-OPEN", "s", raw(`{}`), emptySet)
	c.expect("NEG-ERR", "s", "blocked: --sync")
}

func TestOtherHTTPRequests(t *testing.T) {
	s := start(t)
	if res, _ := s.http(http.MethodGet, "", "Accept", "text/html"); res.StatusCode != http.StatusUpgradeRequired {
		t.Errorf("a browser got %s", res.Status)
	}
	res, _ := s.http(http.MethodOptions, "",
		"Origin", "https://app.example", "Access-Control-Request-Method", "PATCH", "Access-Control-Request-Headers", "authorization,dpop")
	allowed := func(what string) string { return res.Header.Get("Access-Control-Allow-" + what) }
	if res.StatusCode != http.StatusNoContent || allowed("Origin") != "https://app.example" || allowed("Methods") != "PATCH" || allowed("Headers") != "authorization,dpop" {
		t.Errorf("a preflight got %v", res)
	}
}

func TestTheInformationDocumentHasTheCORSHeadersOfNIP11(t *testing.T) {
	res, _ := start(t).http(http.MethodGet, "", "Accept", infoType, "Origin", "https://app.example")
	for name, want := range map[string]string{"Origin": "*", "Methods": "GET, HEAD, POST", "Headers": "Authorization, Content-Type, *", "Credentials": ""} {
		if got := res.Header.Get("Access-Control-Allow-" + name); got != want {
			t.Errorf("Access-Control-Allow-%s is %q, want %q", name, got, want)
		}
	}
}

func TestManagementRefusesAllButAnAdminsExactCall(t *testing.T) {
	admin, victim := newUser(t), newUser(t)
	s := start(t, withAdmin(admin))
	body := `{"method":"banpubkey","params":["` + victim.Hex() + `"]}`
	u, method, payload := nostr.Tag{"u", s.server.URL}, nostr.Tag{"method", "POST"}, nostr.Tag{"payload", fmt.Sprintf("%x", sha256.Sum256([]byte(body)))}
	header := func(e *nostr.Event) string { return "Nostr " + base64.StdEncoding.EncodeToString([]byte(e.String())) }
	forged := victim.event(27235, "", u, method, payload)
	forged.PubKey = admin.Hex()
	forged.ID = forged.GetID()
	for name, authorization := range map[string]string{
		"none":         "",
		"junk":         "Nostr !!",
		"not an admin": s.token(victim, body),
		"forged":       header(forged),
		"other body":   s.token(admin, `{"method":"supportedmethods"}`),
		"no payload":   header(admin.event(27235, "", u, method)),
		"no URL":       header(admin.event(27235, "", method, payload)),
		"other URL":    header(admin.event(27235, "", nostr.Tag{"u", "https://other.example"}, method, payload)),
		"a pod's URL":  header(admin.event(27235, "", nostr.Tag{"u", s.server.URL + "/alice/"}, method, payload)),
		"other method": header(admin.event(27235, "", u, nostr.Tag{"method", "PUT"}, payload)),
		"other kind":   header(admin.event(1, "", u, method, payload)),
		"old":          header(admin.at(nostr.Now()-120, 27235, "", u, method, payload)),
		"early":        header(admin.at(nostr.Now()+120, 27235, "", u, method, payload)),
	} {
		if res, text := s.post(body, authorization); res.StatusCode != http.StatusUnauthorized || !strings.HasPrefix(text, `{"error":`) {
			t.Errorf("%s: %s %s", name, res.Status, text)
		}
	}
	huge := body + strings.Repeat(" ", maxManagementBody)
	if res, _ := s.post(huge, s.token(admin, huge)); res.StatusCode != http.StatusRequestEntityTooLarge {
		t.Errorf("a huge call got %s", res.Status)
	}
	s.wantResult(`[]`, admin, "listbannedpubkeys")

	good := header(admin.event(27235, "", u, method, payload))
	for _, want := range []int{http.StatusOK, http.StatusUnauthorized} {
		if res, text := s.post(body, good); res.StatusCode != want {
			t.Errorf("got %s %s, want %d", res.Status, text, want)
		}
	}
}

func TestBadCallsAreExplained(t *testing.T) {
	admin := newUser(t)
	s := start(t, withAdmin(admin))
	for want, got := range map[string]string{
		"not a method":        s.manage(admin, "grantadmin", 1, 2),
		"needs a parameter":   s.manage(admin, "banpubkey"),
		"public key":          s.manage(admin, "allowpubkey", 7),
		"64 hex":              s.manage(admin, "banevent", "abc"),
		"a kind is":           s.manage(admin, "allowkind", 1.5),
		"not an IP":           s.manage(admin, "blockip", nil),
		`"listallowedkinds",`: s.manage(admin, "supportedmethods"),
	} {
		if !strings.Contains(got, want) {
			t.Errorf("got %s, want %q", got, want)
		}
	}
}

func TestBansActAtOnceLastAndCanBeLifted(t *testing.T) {
	admin, spammer, alice := newUser(t), newUser(t), newUser(t)
	db := testkit.OpenStore(t)
	s := startOn(t, db, withAdmin(admin))
	c := s.connect()
	spam, worst, bad, good := spammer.at(4, 1, "word"), spammer.at(3, 1, "word"), alice.at(2, 1, "word"), alice.at(1, 1, "word")
	c.publish(spam, worst, bad, good)
	wantIDs(t, c.query(`{"search":"word"}`), spam, worst, bad, good)
	s.mustCall(admin, "banpubkey", didresolver.Key(spammer.Public).Npub(), "spam")
	s.mustCall(admin, "banevent", strings.ToUpper(bad.ID))
	s.mustCall(admin, "banevent", worst.ID)

	for _, s = range []*testRelay{s, startOn(t, db, withAdmin(admin))} {
		c = s.connect()
		wantIDs(t, c.query(`{}`), good)
		wantIDs(t, c.query(`{"search":"word"}`), good)
		for _, e := range []*nostr.Event{spam, bad, spammer.event(1, "new"), spammer.event(20001, "")} {
			c.publishExpecting(e, false, "blocked: banned")
		}
		s.wantResult(`[{"pubkey":"`+spammer.Hex()+`","reason":"spam"}]`, admin, "listbannedpubkeys")
	}

	c.publish(alice.at(9, 5, "", nostr.Tag{"e", bad.ID}))
	s.mustCall(admin, "unbanpubkey", spammer.Hex())
	s.mustCall(admin, "allowevent", bad.ID)
	wantIDs(t, c.query(`{"search":"word"}`), spam, good)
	s.mustCall(admin, "allowevent", worst.ID)
	wantIDs(t, c.query(`{"kinds":[1]}`), spam, worst, good)
}

func TestAllowListAndKinds(t *testing.T) {
	admin, guest := newUser(t), newUser(t)
	s := start(t, withAdmin(admin), withPolicy(Policy{MembersOnly: true, Kinds: []KindRange{{0, 1}}}))
	c := s.connect()
	c.publishExpecting(guest.event(1, ""), false, "restricted:")
	s.mustCall(admin, "allowpubkey", guest.Hex())
	s.wantResult(`[{"pubkey":"`+guest.Hex()+`","reason":""}]`, admin, "listallowedpubkeys")
	s.mustCall(admin, "allowkind", 7)
	s.mustCall(admin, "disallowkind", 0)
	s.wantResult(`[1,5,7]`, admin, "listallowedkinds")
	c.publish(guest.event(1, ""), guest.event(7, "+"), admin.event(1, ""))
	c.publishExpecting(guest.event(0, "{}"), false, "blocked: kind 0")
	s.mustCall(admin, "unallowpubkey", guest.Hex())
	c.publishExpecting(guest.event(1, "again"), false, "restricted:")

	s.mustCall(admin, "changerelayname", `<"Ours">`)
	if name := s.info().Name; name != `<"Ours">` {
		t.Errorf("the name is %q", name)
	}
}

func TestBlockedAddressIsDroppedAtOnce(t *testing.T) {
	admin := newUser(t)
	s := start(t, withAdmin(admin))
	c := s.connect()
	s.mustCall(admin, "blockip", "2001:db8::1", "flood")
	s.wantResult(`[{"ip":"2001:db8::","reason":"flood"}]`, admin, "listblockedips")
	c.query(`{}`)
	s.mustCall(admin, "blockip", "::ffff:127.0.0.1")
	if closed := c.expectEnd(); closed.Code != ws.StatusPolicyViolation {
		t.Errorf("closed with %v", closed)
	}
	s.refusesConnection(http.StatusForbidden)
	s.mustCall(admin, "unblockip", "127.0.0.1")
	s.connect().query(`{}`)
}
