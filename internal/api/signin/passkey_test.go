package signin_test

import (
	"crypto/sha256"
	"encoding/base64"
	"fmt"
	"net/http"
	"slices"
	"testing"

	"github.com/go-webauthn/webauthn/protocol/webauthncbor"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/keys/jose/josetest"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

var encode = base64.RawURLEncoding.EncodeToString

// unsortedMap encodes keys and values as CBOR in the order given, as some authenticators do.
// The browser tests use one that sorts them.
func unsortedMap(pairs ...any) []byte {
	const mapType = 0xa0
	encoded := []byte{mapType | byte(len(pairs)/2)}
	for _, item := range pairs {
		encoded = append(encoded, testkit.Must(webauthncbor.Marshal(item))...)
	}
	return encoded
}

// creation is the answer with which a's authenticator hands over a new key.
func (a assertion) creation() string {
	point, id := testkit.Must(a.key.PublicKey.Bytes()), testkit.Must(base64.RawURLEncoding.DecodeString(a.id))
	key := unsortedMap(-3, point[33:], -2, point[1:33], -1, 1, 1, 2, 3, -7)
	const hasKey = 0x40
	party := sha256.Sum256([]byte(a.to))
	data := slices.Concat(party[:], []byte{a.flags | hasKey}, make([]byte, 4+16), []byte{0, byte(len(id))}, id, key)
	object := unsortedMap("authData", data, "attStmt", struct{}{}, "fmt", "none")
	client := fmt.Appendf(nil, `{"type": "webauthn.create", "challenge": %q, "origin": %q}`, a.challenge, a.from)
	return fmt.Sprintf(`{"id": %[1]q, "rawId": %[1]q, "type": "public-key", "response": {"clientDataJSON": %q, "attestationObject": %q}}`, a.id, encode(client), encode(object))
}

type passkeyOptions struct {
	Challenge string
	User      struct{ ID string }
}

func (b *browser) options(path string) (o passkeyOptions) {
	b.Helper()
	b.do(request{URL: path + "/options"}).Want(http.StatusOK).Decode(&o)
	return o
}

func signedUp(t *testing.T, s *servertest.Server, name string) *browser {
	t.Helper()
	b, key := newBrowser(t, s), new(testkit.NewKey(t))
	s.SignUp(t, name, key)
	b.do(request{URL: "/idp/login/nostr", Key: key}).Want(http.StatusNoContent)
	return b
}

const addPasskey, usePasskey = "/.account/api/passkeys", "/idp/login/passkey"

func TestAPasskeyIsAddedOnlyToTheAccountThatAskedForIt(t *testing.T) {
	s := servertest.Start(t)
	alice, bob, stranger := signedUp(t, s, "alice"), signedUp(t, s, "bob"), newBrowser(t, s)
	options := alice.options(addPasskey)
	if plain := sha256.Sum256([]byte("alice")); options.User.ID == encode(plain[:]) || options.User.ID != alice.options(addPasskey).User.ID {
		t.Error("the user handle gives the name away, or changes")
	}
	made := assertion{josetest.NewHolder().Key, "Y3JlZGVudGlhbA", options.Challenge, s.URL, "localhost", 0x05, 0}
	stranger.do(request{URL: addPasskey, Body: made.creation()}).WantProblem(http.StatusUnauthorized, "sign-in-required")
	bob.do(request{URL: addPasskey, Body: made.creation()}).WantProblem(http.StatusUnauthorized, "passkey-refused", "no challenge")
	for _, change := range []func(*assertion){
		func(a *assertion) { a.challenge = alice.options(usePasskey).Challenge },
		func(a *assertion) { a.from = "http://alice.localhost" },
		func(a *assertion) { a.to = "other.example" },
		func(a *assertion) { a.flags = 0x01 },
		func(a *assertion) { a.flags = 0x04 },
		func(a *assertion) { a.flags |= 0x10 }, // Backed up, though it cannot be.
	} {
		wrong := made
		change(&wrong)
		alice.do(request{URL: addPasskey, Body: wrong.creation()}).WantProblem(http.StatusUnauthorized, "passkey-refused")
	}
	alice.do(request{URL: addPasskey, Body: made.creation()}).Want(http.StatusNoContent)
	alice.do(request{URL: addPasskey, Body: made.creation()}).WantProblem(http.StatusUnauthorized, "passkey-replayed")

	made.challenge = alice.options(addPasskey).Challenge
	stranger.do(request{URL: usePasskey, Body: made.json()}).WantProblem(http.StatusUnauthorized, "passkey-refused", "no challenge")
	// This passkey has no signature counter, so only the challenge stops a replay.
	made.challenge = stranger.options(usePasskey).Challenge
	stranger.do(request{URL: usePasskey, Body: made.json()}).Want(http.StatusNoContent)
	newBrowser(t, s).do(request{URL: usePasskey, Body: made.json()}).WantProblem(http.StatusUnauthorized, "passkey-replayed")

	alice.do(request{URL: "/.account/api/keys/revoke", Body: `{"key": "passkey-1"}`}).Want(http.StatusNoContent)
	stranger.wantAccount("")
	made.challenge = stranger.options(usePasskey).Challenge
	stranger.do(request{URL: usePasskey, Body: made.json()}).WantProblem(http.StatusUnauthorized, "passkey-unknown")
}

func TestAPasskeyThatWasTakenOutOfTheProfileCanBeRevoked(t *testing.T) {
	s, key := servertest.Start(t), new(testkit.NewKey(t))
	card := s.SignUp(t, "alice", key).WebID.Document()
	copyOfCard := func() request {
		return request{Method: http.MethodPut, URL: card, Key: key, Type: "application/ld+json", Body: s.Do(t, request{URL: card}).Want(http.StatusOK).Body}
	}
	formerKeys := func() []account.FormerKey {
		var o struct{ FormerKeys []account.FormerKey }
		s.Do(t, request{URL: account.APIPath, Key: key}).Want(http.StatusOK).Decode(&o)
		return o.FormerKeys
	}
	b, without := newBrowser(t, s), copyOfCard()
	b.do(request{URL: "/idp/login/nostr", Key: key}).Want(http.StatusNoContent)
	made := assertion{josetest.NewHolder().Key, "Y3JlZGVudGlhbA", b.options(addPasskey).Challenge, s.URL, "localhost", 0x05, 0}
	b.do(request{URL: addPasskey, Body: made.creation()}).Want(http.StatusNoContent)
	with := copyOfCard()
	if former := formerKeys(); former != nil {
		t.Fatalf("keys that are listed count as former ones: %+v", former)
	}

	s.Twin(t).Do(t, without).Want(http.StatusNoContent)
	former := formerKeys()
	if len(former) != 1 || !former[0].Passkey {
		t.Fatalf("the former keys are %+v", former)
	}
	b.do(request{URL: account.APIPath + "keys/revoke", Body: fmt.Sprintf(`{"key": %q}`, former[0].ID)}).Want(http.StatusNoContent)
	s.Do(t, with).WantProblem(http.StatusConflict, "key-revoked")
	made.challenge = b.options(usePasskey).Challenge
	b.do(request{URL: usePasskey, Body: made.json()}).WantProblem(http.StatusUnauthorized, "passkey-unknown")
}
