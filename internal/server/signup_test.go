package server_test

import (
	"fmt"
	"net/http"
	"strings"
	"sync"
	"sync/atomic"
	"testing"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type request = servertest.Request

func newKey(t *testing.T) *testkit.Key { return new(testkit.NewKey(t)) }

func signUp(body string, key *testkit.Key) request {
	return request{Method: http.MethodPost, URL: "/.pods", Type: "application/json", Body: body, Key: key}
}

func logIn(email, password string) request {
	return request{Method: http.MethodPost, URL: "/idp/credentials", Type: "application/json", Body: fmt.Sprintf(`{"email": %q, "password": %q}`, email, password)}
}

func TestAPodMadeByKeyWorksAtOnce(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	var welcome account.Welcome
	response := s.Do(t, signUp("", key)).Want(http.StatusCreated)
	response.Decode(&welcome)
	name := didresolver.Key(key.Public).Npub()[:16]
	if want := s.URL + "/" + name + "/"; welcome.Name != name || welcome.Pod != want || welcome.Token != "" ||
		string(welcome.WebID) != want+"profile/card#me" || response.Header.Get("Location") != want {
		t.Errorf("the answer is %+v", welcome)
	}
	file := welcome.Pod + "private/a.txt"
	s.Do(t, request{Method: http.MethodPut, URL: file, Type: "text/plain", Body: "mine", Key: key}).Want(http.StatusCreated)
	s.Do(t, request{URL: file, Key: key}).Want(http.StatusOK, "mine")
	s.Do(t, request{URL: file, Key: newKey(t)}).Want(http.StatusForbidden)
	if challenge := s.Do(t, request{URL: file}).Want(http.StatusUnauthorized).Header.Get("WWW-Authenticate"); !strings.Contains(challenge, "Nostr realm") {
		t.Errorf("the challenge is %s", challenge)
	}
	s.Do(t, request{URL: welcome.WebID.Document(), Header: http.Header{"Accept": {"text/turtle"}}}).
		Want(http.StatusOK, "fe70102"+key.Hex(), "sameAs", "alsoKnownAs", key.DID())
	s.Do(t, signUp(`{"name": "second"}`, key)).WantProblem(http.StatusConflict, "key-has-pod", welcome.Pod)

	// If someone else has taken a key's short name, the key gets its full npub as a name.
	late := newKey(t)
	npub := didresolver.Key(late.Public).Npub()
	s.SignUp(t, npub[:16], newKey(t))
	s.Do(t, signUp("{}", late)).Want(http.StatusCreated, npub)
}

func TestBadApplicationsNameTheirFault(t *testing.T) {
	s := servertest.Start(t)
	s.SignUp(t, "taken", nil)
	const login = `"email": "new@example.org", "password": "secret"`
	for body, want := range map[string]struct {
		status int
		code   fault.Code
		phrase string
	}{
		`{"name": " TAKEN ", ` + login + `}`:                                    {409, "name-taken", ""},
		`{"name": "new", "email": " Taken@Example.org", "password": "secret"}`:  {409, "email-taken", ""},
		`{"name": "idp", ` + login + `}`:                                        {400, "bad-name", ""},
		`{"name": "../new", ` + login + `}`:                                     {400, "bad-name", ""},
		`{"name": ".well-known", ` + login + `}`:                                {400, "bad-name", ""},
		`{` + login + `}`:                                                       {400, "name-required", ""},
		`{"name": "new"}`:                                                       {400, "email-and-password-required", ""},
		`{"name": "new", "email": "new@example.org", "password": "short"}`:      {400, "bad-password-length", "6 to 1024"},
		`{"name": "new", "email": "N <new@example.org>", "password": "secret"}`: {400, "bad-email", ""},
		`{"name": 7}`:                   {400, "bad-json", `name\" cannot be a JSON number`},
		`{"nick": "new"}`:               {400, "bad-json", "nick"},
		`{"name": "new"} x`:             {400, "bad-json", "goes on"},
		`[]`:                            {400, "bad-json", "object"},
		`name=new`:                      {400, "bad-json", ""},
		"{\"password\": \"s\xe9cret\"}": {400, "body-not-utf8", ""},
		strings.Repeat(" ", 1<<16+1):    {413, "body-too-large", "64 KiB"},
		`{"name": "new", ` + login + `, "keys": ["` + strings.Repeat("0", 64) + `"]}`: {400, "bad-key", "not a point"},
		`{"name": "new", ` + login + `, "keys": [{"kty": "EC", "d": "x"}]}`:           {400, "bad-key", "secret key"},
	} {
		s.Do(t, signUp(body, nil)).WantProblem(want.status, want.code, want.phrase)
	}
	// None of them left anything behind.
	s.Do(t, signUp("\ufeff{\r\n\"Name\": \"New \", "+login+"}\r\n", nil)).Want(http.StatusCreated, "/new/")
}

func TestOnePolicyHoldsForKeysAndPasswords(t *testing.T) {
	s := servertest.Start(t, "--url", "https://pods.example")
	both := func(invite string, code fault.Code) {
		t.Helper()
		s.Do(t, signUp(`{"name": "a", "invite": "`+invite+`"}`, newKey(t))).WantProblem(http.StatusForbidden, code)
		s.Do(t, signUp(`{"name": "a", "invite": "`+invite+`", "email": "a@example.org", "password": "secret"}`, nil)).WantProblem(http.StatusForbidden, code)
	}
	both("", "invite-required")
	both("guess", "invite-unknown")

	earlier := s.FoundingInvite
	s.Restart()

	var made atomic.Int64
	var racers sync.WaitGroup
	for n := range 8 {
		racers.Go(func() {
			if s.Do(t, signUp(fmt.Sprintf(`{"name": "racer%d", "invite": " %s"}`, n, strings.ToLower(s.FoundingInvite)), newKey(t))).Status == http.StatusCreated {
				made.Add(1)
			}
		})
	}
	if racers.Wait(); made.Load() != 1 {
		t.Errorf("one invite made %d accounts", made.Load())
	}
	both(earlier, "invite-unknown")
	if s.Restart(); s.FoundingInvite != "" {
		t.Error("a server that has an account offers an invite")
	}
	s.Restart("--signup", "closed")
	both("any", "sign-up-closed")
}

func TestPasswordsAndBearerTokens(t *testing.T) {
	s := servertest.Start(t)
	var alice account.Welcome
	s.Do(t, signUp(`{"name": "alice", "email": "alice@example.org", "password": "caf\u00e9 noir"}`, nil)).Want(http.StatusCreated).Decode(&alice)
	private := func(token string) servertest.Response {
		return s.Do(t, request{URL: "/alice/private/", Auth: "Bearer " + token})
	}
	private(alice.Token).Want(http.StatusOK)
	private(alice.Token+"x").WantProblem(http.StatusUnauthorized, "token-unknown")
	private(s.SignUp(t, "bob", nil).Token).Want(http.StatusForbidden)
	s.SignUp(t, "keyed", newKey(t))
	for _, wrong := range []request{logIn("alice@example.org", "secret"), logIn("nobody@example.org", "secret"), logIn("", "")} {
		s.Do(t, wrong).WantProblem(http.StatusUnauthorized, "wrong-password")
	}

	s.Restart("--token-lifetime", "1ns")
	private(alice.Token).Want(http.StatusOK)
	var brief struct {
		Token string `json:"access_token"`
	}
	s.Do(t, logIn("Alice@example.org ", "cafe\u0301 noir")).Want(http.StatusOK, string(alice.WebID)).Decode(&brief)
	private(brief.Token).WantProblem(http.StatusUnauthorized, "token-unknown")

	s.Stop()
	stored := testkit.Stored(t, s.Data)
	if strings.Contains(stored, alice.Token) || strings.Contains(stored, "noir") || !strings.Contains(stored, "$argon2id$") {
		t.Error("the database holds a secret in clear, or no argon2id hash")
	}
}

func TestRateLimitsCountTheTrueClient(t *testing.T) {
	s := servertest.Start(t, "--rate-limit", "on", "--signups-per-hour", "1", "--logins-per-minute", "1")
	from := func(forwarded string, r request) servertest.Response {
		r.Header = http.Header{"X-Forwarded-For": {forwarded}}
		return s.Do(t, r)
	}
	from("192.0.2.1", signUp("", newKey(t))).Want(http.StatusCreated)
	from("192.0.2.2", signUp("", newKey(t))).WantProblem(http.StatusTooManyRequests, "too-many-sign-ups").WantSetting("--signups-per-hour")

	s.Restart("--trusted-proxy", "127.0.0.1,198.51.100.0/24")
	from("192.0.2.1", signUp("", newKey(t))).Want(http.StatusCreated)
	from("192.0.2.2, 198.51.100.7", signUp("", newKey(t))).Want(http.StatusCreated)
	from("192.0.2.3, 192.0.2.2", signUp("", newKey(t))).Want(http.StatusTooManyRequests)

	from("192.0.2.1", logIn("a@example.org", "guess")).Want(http.StatusUnauthorized)
	from("192.0.2.1", logIn("b@example.org", "guess")).WantProblem(http.StatusTooManyRequests, "too-many-sign-ins").WantSetting("--logins-per-minute")
	from("192.0.2.2", logIn("a@example.org", "guess")).Want(http.StatusTooManyRequests)

	s.Restart("--writes-per-second", "1")
	for tries := 0; s.Do(t, request{Method: http.MethodDelete, URL: "/healthz"}).Status != http.StatusTooManyRequests; tries++ {
		if tries > 1000 {
			t.Fatal("writes are not limited")
		}
	}
	s.Do(t, request{URL: "/healthz"}).Want(http.StatusOK)
}
