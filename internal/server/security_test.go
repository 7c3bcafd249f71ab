package server_test

import (
	"crypto/hmac"
	"crypto/rand"
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"io"
	"io/fs"
	"net/http"
	"net/http/httptest"
	"os"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip19"
	"golang.org/x/crypto/chacha20poly1305"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

// These tests check statements of docs/operators/security.md. Those named TestUndefended… pin
// what the page admits, so that whoever closes such a gap also corrects the page.

func onAccount(route string, key *testkit.Key, body string) request {
	return request{Method: http.MethodPost, URL: account.APIPath + route, Key: key, Body: body}
}

func TestASignedWriteOfAnAccountWorksOnceAndOnlyWithItsBody(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	for _, c := range []struct {
		path, body string
		status     int
	}{
		{"/.pods", `{"name": "alice"}`, http.StatusCreated},
		{account.APIPath + "scripts", `{"name": "alice's backup"}`, http.StatusOK},
		{account.APIPath + "password", `{"email": "alice@example.org", "newPassword": "secret"}`, http.StatusNoContent},
	} {
		signed := func() request {
			auth := testkit.Must(nip98.Sign(key.Secret, http.MethodPost, s.URL+c.path, new(sha256.Sum256([]byte(c.body)))))
			return request{Method: http.MethodPost, URL: c.path, Type: "application/json", Body: c.body, Auth: auth}
		}
		altered, honest := signed(), signed()
		altered.Body = strings.Replace(c.body, "alice", "other", 1)
		s.Do(t, altered).WantProblem(http.StatusUnauthorized, "payload-mismatch")
		s.Do(t, honest).Want(c.status)
		s.Do(t, honest).WantProblem(http.StatusUnauthorized, "token-replayed")
	}
}

func TestNoContextIsFetchedForAProfileOrAnACL(t *testing.T) {
	s, key, stranger := servertest.Start(t), newKey(t), newKey(t)
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		if r.URL.Path != "/card" {
			t.Errorf("%s was fetched", r.URL)
		}
		w.Header().Set("Content-Type", "application/ld+json")
		_, _ = io.WriteString(w, `{"@context": "/context", "@id": "#me", "http://www.w3.org/2002/07/owl#sameAs": {"@id": "`+stranger.DID()+`"}}`)
	}))
	defer host.Close()
	alice := s.SignUp(t, "alice", key)
	for _, path := range []string{"profile/card", "private/.acl"} {
		s.Do(t, request{Method: http.MethodPut, URL: alice.Pod + path, Key: key, Type: "application/ld+json", Body: `{"@context": "` + host.URL + `/context", "@id": "#me"}`}).
			WantProblem(http.StatusBadRequest, "bad-rdf", "context")
	}

	s.Publish(t, claim(t, stranger, webid.ID(host.URL+"/card#me")))
	s.Do(t, request{URL: "/.links/" + stranger.Hex()}).Want(http.StatusOK, `"holds": true`)
}

func TestASecretKeyInPlaceOfAPublicOneIsNotQuoted(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	s.SignUp(t, "alice", key)
	nsec := testkit.Must(nip19.EncodePrivateKey(newKey(t).Secret))
	for _, r := range []request{
		{URL: "/.links/" + nsec}, {URL: "/.links/" + key.Hex() + "?webid=" + nsec}, {URL: "/.id/" + nsec}, {URL: "/.id/picture?of=" + nsec},
		{URL: "/.well-known/did/nostr/" + nsec + ".json"}, {URL: "/list/" + nsec}, {URL: "/.groups/" + nsec + "/follows"},
		signUp(`{"name": "bob", "keys": ["`+nsec+`"]}`, newKey(t)), signUp(`{"name": "bob", "keys": ["did:nostr:`+nsec+`"]}`, newKey(t)),
		onAccount("keys", key, `{"key": "`+nsec+`"}`), onAccount("keys/revoke", key, `{"key": "`+nsec+`"}`), onAccount("claim", key, `{"key": "`+nsec+`"}`),
		{URL: "/alice/private/", Auth: "Nostr " + nsec}, {URL: "/alice/private/", Auth: "Bearer " + nsec}, {URL: "/alice/private/", Auth: nsec},
	} {
		if got := s.Do(t, r); got.Status/100 != 4 || strings.Contains(got.Body+got.Header.Get("WWW-Authenticate"), nsec[:24]) {
			t.Errorf("%s %s %s: status %d\n%s", r.URL, r.Auth, r.Body, got.Status, got.Body)
		}
	}
}

func TestNoPathBecomesTheNameOfAFileOnDisk(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	alice := s.SignUp(t, "alice", key)
	s.Do(t, request{Method: http.MethodPut, URL: alice.Pod + "chosen/chosen.txt", Key: key, Type: "text/plain", Body: strings.Repeat("large ", 200_000)}).Want(http.StatusCreated)
	testkit.WantError(t, fs.WalkDir(os.DirFS(s.Data), ".", func(path string, _ fs.DirEntry, err error) error {
		if strings.Contains(path, "chosen") || strings.Contains(path, "alice") {
			t.Errorf("the data folder has %s", path)
		}
		return err
	}), "")
}

func TestUndefendedAListedKeySignsInByItsOwnClaim(t *testing.T) {
	s, key, listed := servertest.Start(t), newKey(t), newKey(t)
	alice := s.SignUp(t, "alice", key)
	s.Do(t, onAccount("keys", key, `{"key": "`+listed.Hex()+`"}`)).Want(http.StatusNoContent)
	s.Do(t, request{URL: account.APIPath, Key: listed}).WantProblem(http.StatusForbidden, "not-an-owner")
	s.Publish(t, claim(t, listed, alice.WebID))
	s.SetPassword(t, "alice", listed)
}

func TestUndefendedWhatAThiefAddedOutlivesTheStolenKey(t *testing.T) {
	s, own, stolen, added := servertest.Start(t), newKey(t), newKey(t), newKey(t)
	s.SignUp(t, "alice", own)
	s.LinkKey(t, "alice", own, stolen)
	s.LinkKey(t, "alice", stolen, added)
	s.SetPassword(t, "alice", stolen)
	s.Do(t, onAccount("keys/revoke", own, `{"key": "`+stolen.Hex()+`"}`)).Want(http.StatusNoContent)
	s.Do(t, request{URL: account.APIPath, Key: added}).Want(http.StatusOK)
	s.Do(t, logIn("alice@example.org", "secret")).Want(http.StatusOK)
}

func TestUndefendedAStaleCopyPutsBackAKeyThatWasOnlyTakenOut(t *testing.T) {
	s, key, old := servertest.Start(t), newKey(t), newKey(t)
	alice := s.SignUp(t, "alice", key)
	s.LinkKey(t, "alice", key, old)
	stale := s.Do(t, request{URL: alice.WebID.Document()}).Want(http.StatusOK)
	s.Do(t, patchProfile(alice, key, "DELETE DATA { <#me> sec:authenticationMethod <#nostr-key-2> }")).Want(http.StatusNoContent)
	s.Do(t, request{URL: alice.Pod + "private/", Key: old}).Want(http.StatusForbidden)
	s.Do(t, request{Method: http.MethodPut, URL: alice.WebID.Document(), Key: key, Type: stale.Header.Get("Content-Type"), Body: stale.Body}).Want(http.StatusNoContent)
	s.Do(t, request{URL: alice.Pod + "private/", Key: old}).Want(http.StatusOK)
}

func TestUndefendedAWebIDOutsideTheProfileForgetsARevocation(t *testing.T) {
	s, key, bot := servertest.Start(t), newKey(t), newKey(t)
	alice := s.SignUp(t, "alice", key)
	id := webid.ID(alice.Pod + "public/bot#me")
	for _, revoked := range []string{`, "revoked": "2020-01-01T00:00:00Z"`, ""} {
		s.Do(t, request{Method: http.MethodPut, URL: id.Document(), Key: key, Type: "application/json",
			Body: `{"id": "#me", "authentication": {"id": "#nostr-key-1", "type": "Multikey", "controller": "#me", "publicKeyMultibase": "fe70102` + bot.Hex() + `"` + revoked + `}}`}).WantWritten()
		if got := s.Do(t, request{URL: alice.Pod + "public/", Auth: selfIssued(bot, id, s.URL)}); (got.Status == http.StatusOK) != (revoked == "") {
			t.Errorf("with %q the status is %d\n%s", revoked, got.Status, got.Body)
		}
	}
}

func TestUndefendedADownloadOrExportOutlastsItsKey(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	alice := s.SignUp(t, "alice", key)
	s.SetPassword(t, "alice", key)
	// This is more than a socket buffers, even after compression.
	body := make([]byte, 24<<20)
	_, _ = rand.Read(body) // It never fails.
	s.Do(t, request{Method: http.MethodPut, URL: alice.Pod + "private/large", Key: key, Type: "application/octet-stream", Body: string(body)}).Want(http.StatusCreated)

	begun := map[string]io.Reader{}
	for _, path := range []string{"/alice/private/large", account.ExportPath} {
		r := testkit.Must(http.NewRequestWithContext(t.Context(), http.MethodGet, "http://"+s.Addr+path, nil))
		r.Header.Set("Authorization", testkit.Must(nip98.Sign(key.Secret, http.MethodGet, s.URL+path, nil)))
		response, err := http.DefaultClient.Do(r)
		testkit.WantError(t, err, "")
		defer response.Body.Close()
		begun[path] = response.Body
	}
	s.Do(t, onAccount("keys/revoke", key, `{"key": "`+key.Hex()+`"}`)).Want(http.StatusNoContent)
	for path, download := range begun {
		if n, err := io.Copy(io.Discard, download); err != nil || n < int64(len(body)) {
			t.Errorf("%s ended after %d bytes: %v", path, n, err)
		}
	}
}

func TestUndefendedADateIsCheckedOnlyWhenARequestBegins(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	file := s.SignUp(t, "alice", key).Pod + "private/file"
	var date nostr.Timestamp
	aged := func(method string) request {
		event := key.Sign(t, nostr.Event{Kind: nostr.KindHTTPAuth, CreatedAt: date, Tags: nostr.Tags{{"u", file}, {"method", method}}})
		return request{Method: method, URL: file, Auth: "Nostr " + base64.StdEncoding.EncodeToString([]byte(event.String()))}
	}
	// The token has two seconds left, so a slow machine may need another try.
	var held *servertest.Held
	testkit.Eventually(t, "the write has begun", func() bool {
		date = nostr.Now() - nostr.Timestamp(nip98.Window.Seconds()) + 2
		write := aged(http.MethodPut)
		write.Type, write.Body = "text/plain", "late"
		held = s.Hold(t, write)
		return !held.Refused()
	})
	testkit.Eventually(t, "a token of that date is refused", func() bool { return s.Do(t, aged(http.MethodGet)).Status == http.StatusUnauthorized })
	held.Finish().Want(http.StatusCreated)
}

func TestUndefendedASelfSignedJWTCanBeReusedForAnyRequest(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	alice := s.SignUp(t, "alice", key)
	token := selfIssued(key, alice.WebID, s.URL)
	for _, path := range []string{"private/a", "private/b"} {
		s.Do(t, request{Method: http.MethodPut, URL: alice.Pod + path, Auth: token, Type: "text/plain"}).Want(http.StatusCreated)
	}
}

func TestUndefendedASecretKeyInHexPassesForAPublicOne(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	alice := s.SignUp(t, "alice", key)
	// The secret key 1 is also a valid public key, as about half of all secret keys are.
	secret := strings.Repeat("0", 63) + "1"
	s.Do(t, onAccount("keys", key, `{"key": "`+secret+`"}`)).Want(http.StatusNoContent)
	s.Do(t, request{URL: alice.WebID.Document()}).Want(http.StatusOK, secret)
}

func TestUndefendedGuessesLockOutAPasswordButNoKey(t *testing.T) {
	s, key := servertest.Start(t, "--rate-limit", "on", "--logins-per-minute", "2", "--trusted-proxy", "127.0.0.1"), newKey(t)
	s.SignUp(t, "alice", key)
	s.SetPassword(t, "alice", key)
	from := func(address string, r request) servertest.Response {
		r.Header = http.Header{"X-Forwarded-For": {address}}
		return s.Do(t, r)
	}
	for range 2 {
		from("192.0.2.1", logIn("alice@example.org", "guess")).Want(http.StatusUnauthorized)
	}
	from("192.0.2.2", logIn("alice@example.org", "secret")).WantProblem(http.StatusTooManyRequests, "too-many-sign-ins")
	from("192.0.2.2", request{Method: http.MethodPost, URL: "/idp/login/nostr", Key: key}).Want(http.StatusNoContent)
}

func TestUndefendedSignUpRevealsThatAnAddressIsTaken(t *testing.T) {
	s := servertest.Start(t)
	s.SignUp(t, "alice", nil)
	s.Do(t, signUp(`{"name": "bob", "email": "alice@example.org", "password": "secret"}`, nil)).WantProblem(http.StatusConflict, "email-taken")
}

func TestUndefendedTheDatabaseShowsContentAndOpensATicket(t *testing.T) {
	s, key := servertest.Start(t), newKey(t)
	alice := s.SignUp(t, "alice", nil)
	note := key.Sign(t, nostr.Event{Kind: nostr.KindTextNote, Content: "a public note"})
	s.Publish(t, note)
	file := request{Method: http.MethodPut, URL: alice.Pod + "private/diary", Auth: "Bearer " + alice.Token, Type: "text/plain", Body: "a small file"}
	s.Do(t, file).Want(http.StatusCreated)
	_, ticket, _ := strings.Cut(s.Do(t, request{URL: file.URL, Auth: file.Auth}).Want(http.StatusOK).Header.Get("Updates-Via"), "?ticket=")
	s.Stop()

	stored := testkit.Stored(t, s.Data)
	for _, text := range []string{note.Content, file.Body, "alice@example.org"} {
		if !strings.Contains(stored, text) {
			t.Errorf("the database does not show %q", text)
		}
	}
	sealing := hmac.New(sha256.New, testkit.Must(testkit.OpenStoreIn(t, s.Data).Secret(t.Context())))
	sealing.Write([]byte("notification ticket 1 "))
	aead, sealed := testkit.Must(chacha20poly1305.NewX(sealing.Sum(nil))), testkit.Must(base64.RawURLEncoding.DecodeString(ticket))
	opened, err := aead.Open(nil, sealed[:aead.NonceSize()], sealed[aead.NonceSize():], nil)
	if !strings.Contains(string(opened), alice.Token) {
		t.Errorf("the ticket opens to %q, %v; want the Bearer token", opened, err)
	}
}

func TestUndefendedEachAddressSignsUpAtItsOwnRate(t *testing.T) {
	s := servertest.Start(t, "--rate-limit", "on", "--signups-per-hour", "1", "--trusted-proxy", "127.0.0.1")
	for i := range 20 {
		from := func(name string) servertest.Response {
			r := signUp(fmt.Sprintf(`{"name": "%s%d"}`, name, i), newKey(t))
			r.Header = http.Header{"X-Forwarded-For": {fmt.Sprint("192.0.2.", i)}}
			return s.Do(t, r)
		}
		from("first").Want(http.StatusCreated)
		from("second").Want(http.StatusTooManyRequests)
	}
}
