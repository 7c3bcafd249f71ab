package revocation_test

import (
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/nostr/nip98"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

// These tests pin gaps that docs/operators/security.md admits. Whoever closes one must correct the page.

func TestUndefendedAClaimMadeAgainRevivesWhatItsKeyBegan(t *testing.T) {
	s, key := newSite(t), newKey(t)
	s.edit("INSERT", sameAs(key))
	s.claim(key, s.id)
	cookie := s.cookie(key)
	s.claim(key, "")
	s.do(cookie, readAccount).Want(http.StatusUnauthorized)
	s.claim(key, s.id)
	s.do(cookie, readAccount).Want(http.StatusOK)
}

func TestUndefendedAWriterTakesAWebIDThatNobodyCanProve(t *testing.T) {
	s, guest := newSite(t), newKey(t)
	const path = "/alice/public/bot"
	s.share("/alice/public/", "acl:agentClass foaf:Agent", readWrite)
	s.share(private, "acl:agent <../public/bot#me>", "acl:Read")
	s.asOwner(putTurtle(path, `<#me> foaf:name "Bot".`)).Want(http.StatusCreated)
	s.do(byKey(guest), patch(path, "INSERT", entry("#me", "#key", guest))).Want(http.StatusNoContent)
	s.do(byBearer(s.selfSigned(guest.ECDSA(), webid.ID(s.URL+path+"#me"), "key")), readPrivate).Want(http.StatusOK)
}

func TestUndefendedAChangeOnAnotherHostWaitsForTheCache(t *testing.T) {
	s, key := newSite(t), newKey(t)
	home := servertest.Start(t)
	id := home.SignUp(t, "bob", key).WebID
	home.SetPassword(t, "bob", key)
	s.share(private, "acl:agent <"+string(id)+">", "acl:Read")
	visitor := func() credential { return byBearer(s.selfSigned(key.ECDSA(), id, "nostr-key-1")) }
	s.do(visitor(), readPrivate).Want(http.StatusOK)

	home.Do(t, byKey(key)(api("keys/revoke", `{"key": "nostr-key-1"}`))).Want(http.StatusNoContent)
	s.do(visitor(), readPrivate).Want(http.StatusOK)
	s.Twin(t, uncached...).Do(t, visitor()(readPrivate)).Want(http.StatusUnauthorized)
}

func TestUndefendedWhoeverGetsASignInEventSignedIsSignedIn(t *testing.T) {
	s := newSite(t)
	const signIn = "/idp/login/nostr"
	// The event needs nothing from the server, so any site can ask a signer for it.
	signed := testkit.Must(nip98.Sign(s.safe.Secret, http.MethodPost, s.URL+signIn, nil))
	answer := s.Do(t, request{Method: http.MethodPost, URL: signIn, Auth: signed}).Want(http.StatusNoContent)
	cookie, _, _ := strings.Cut(answer.Header.Get("Set-Cookie"), ";")
	s.Do(t, withHeader(readAccount, "Cookie", cookie)).Want(http.StatusOK)
}

func TestUndefendedARemoteContextShowsOtherServersANewWebID(t *testing.T) {
	s := newSite(t)
	const path = "/alice/public/new"
	app, _ := s.script(s.safe, "public")
	i := s.newIssuer()
	s.do(app, put(path, jsonLD, s.withRemoteContext(`"@type": "http://xmlns.com/foaf/0.1/Agent", "colour": "`+i.url+`"`))).Want(http.StatusCreated)
	s.Do(t, request{URL: path, Header: http.Header{"Accept": {turtle}}}).Want(http.StatusOK, "oidcIssuer")
	s.id = webid.ID(s.URL + path + "#me")
	s.do(s.byIssuer(i), readPrivate).WantProblem(http.StatusUnauthorized, "issuer-not-trusted")
}

func TestUndefendedTheLastKeyCanBeGivenAnEnd(t *testing.T) {
	s := newSite(t)
	s.revoke("nostr-key-2")
	s.do(byKey(s.old), patch(card, "INSERT", dated("expiration", time.Now().Add(time.Hour)))).Want(http.StatusNoContent)
}

func TestUndefendedARevocationDateLeavesOtherWebIDsUntilTheNextEdit(t *testing.T) {
	s := newSite(t)
	work := webid.ID(s.id.Document() + "#work")
	s.edit("INSERT", entry("#work", "#work-key", s.old))
	s.share(private, "acl:agent <"+string(work)+">", readWrite)
	s.claim(s.old, work)
	s.letDatePass("revoked")()
	s.do(byKey(s.old), readPrivate).Want(http.StatusOK)
	s.edit("INSERT", `<#me> foaf:nick "Al"`)
	s.do(byKey(s.old), readPrivate).Want(http.StatusForbidden)
}
