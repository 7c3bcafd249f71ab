package released_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// checks say what must hold for keySample after the upgrade. They change the data, so each
// runs once.
var checks = []struct {
	name string
	run  func(*upgraded, *testing.T)
}{
	{"sign-ins by key", (*upgraded).wantKeySignIns},
	{"sign-ins by password", (*upgraded).wantPasswordSignIns},
	{"two-way links", (*upgraded).wantTwoWayLinks},
	{"listed keys", (*upgraded).wantListedKeysOnlySignRequests},
	{"an imported key", (*upgraded).wantImportedKeySignsIn},
	{"apps", (*upgraded).wantApps},
	{"groups", (*upgraded).wantGroupGuarded},
	{"revocations", (*upgraded).wantRevocations},
	{"names", (*upgraded).wantNamesNotReused},
	{"a leftover link", (*upgraded).wantLeftoverLinkRemoved},
	{"the last link", (*upgraded).wantLastLinkKept},
}

func (u *upgraded) wantEverything(t *testing.T) {
	for _, check := range checks {
		t.Run(check.name, func(t *testing.T) { check.run(u, t) })
	}
}

func (u *upgraded) wantKeySignIns(t *testing.T) {
	u.wantBegunBy(t, "alice", "alice", alice, true)
	keys := u.overview(t, alice).Keys
	if !slices.ContainsFunc(keys, func(k overview.Key) bool { return k.Passkey && k.SignsIn }) {
		t.Errorf("no passkey signs in: %+v", keys)
	}
	// The release did not record which key had signed a subscriber's JWT.
	u.Do(t, request{URL: u.held.Channels["alice"]}).Want(http.StatusOK)
	u.Do(t, request{URL: u.held.Channels["jwt"]}).Want(http.StatusNotFound)
}

func (u *upgraded) wantPasswordSignIns(t *testing.T) {
	u.withCookie(t, "password").Want(http.StatusOK, "bob@example.org")
	u.Do(t, request{URL: api, Auth: "Bearer " + u.held.Bearer}).Want(http.StatusOK, "bob@example.org")
	if !u.hears(t, "bearer", request{URL: "/bob/private/", Auth: "Bearer " + u.held.Bearer}) {
		t.Error("the Bearer token's channel has ended")
	}
}

func (u *upgraded) wantTwoWayLinks(t *testing.T) {
	for _, link := range []struct {
		holder, account string
		key             *testkit.Key
	}{{"sameAsOnly", "alice", sameAsOnly}, {"carol", "carol", carol}, {"erin", "erin", erin}} {
		u.wantSameAs(t, link.account, link.key, true)
		u.Do(t, request{URL: api, Key: link.key}).Want(http.StatusOK, u.webID(link.account))
		u.wantBegunBy(t, link.holder, link.account, link.key, true)
	}

	// A link by sameAs alone can also be made after the upgrade.
	fresh := new(testkit.NewKey(t))
	u.addSameAs(t, "carol", carol, fresh).Want(http.StatusNoContent)
	u.Do(t, request{URL: "/carol/private/", Key: fresh}).Want(http.StatusForbidden)
	u.claim(t, "carol", fresh)
	u.Do(t, request{URL: "/carol/private/", Key: fresh}).Want(http.StatusOK)
	u.Do(t, request{URL: api, Key: fresh}).Want(http.StatusOK, u.webID("carol"))
}

// The release did not record who listed a key, so the operator's is treated as any other.
func (u *upgraded) wantListedKeysOnlySignRequests(t *testing.T) {
	for _, listed := range []*testkit.Key{unproven, byOperator} {
		u.Do(t, request{URL: "/alice/private/", Key: listed}).Want(http.StatusOK)
		u.naming(t, "alice", listed).WantProblem(http.StatusForbidden, "key-not-linked")
	}
	u.naming(t, "erin", unproven).WantProblem(http.StatusForbidden, "key-not-linked")
}

func (u *upgraded) wantImportedKeySignsIn(t *testing.T) {
	u.Do(t, request{URL: api, Key: frank}).Want(http.StatusForbidden)
	u.naming(t, "frank", frank).Want(http.StatusOK)
	u.Do(t, request{URL: api, Key: frank}).Want(http.StatusOK, u.webID("frank"))
}

func (u *upgraded) wantApps(t *testing.T) {
	var sites []string
	for _, app := range u.overview(t, alice).Apps {
		if !app.IsScript() {
			sites = append(sites, string(app.ID))
		}
	}
	slices.Sort(sites)
	if want := []string{"client:" + u.held.Apps["document"].ID, "site:notes.example"}; !slices.Equal(sites, want) {
		t.Fatalf("the apps are %q, want %q", sites, want)
	}

	// The first registration had no limit, and gets that of the second.
	tokens := []string{u.refresh(t, "first"), u.refresh(t, "second")}
	for _, token := range tokens {
		u.Do(t, request{Method: http.MethodPut, URL: "/alice/apps/notes/note", Type: "text/plain", Auth: token}).WantWritten()
		u.Do(t, request{URL: "/alice/private/", Auth: token}).WantProblem(http.StatusForbidden, "app-limited")
	}
	u.authorizeSilently(t, "first", "https://notes.example/callback", "code=")
	u.Do(t, request{Method: http.MethodPost, URL: api + "apps/remove", Key: alice, Body: `{"id": "site:notes.example"}`}).Want(http.StatusNoContent)
	for _, token := range tokens {
		u.Do(t, request{URL: "/alice/apps/notes/note", Auth: token}).Want(http.StatusUnauthorized)
	}

	reader := u.refresh(t, "document")
	u.Do(t, request{URL: "/alice/private/", Auth: reader}).Want(http.StatusOK)
	u.Do(t, request{Method: http.MethodPut, URL: "/alice/private/note", Type: "text/plain", Auth: reader}).WantProblem(http.StatusForbidden, "app-limited")
	if !u.hears(t, "app", request{URL: "/alice/private/", Key: alice}) {
		t.Error("the app's channel has ended")
	}
	// This document is in a pod, and the release did not record which of its addresses was allowed.
	u.authorizeSilently(t, "document", "https://reader.example/callback", "error=consent_required")
}

func (u *upgraded) wantGroupGuarded(t *testing.T) {
	var issued tokens
	u.runScript(t, "limited").Want(http.StatusOK).Decode(&issued)
	put := request{
		Method: http.MethodPut, Type: "text/turtle", Auth: "Bearer " + issued.Access,
		Body: fmt.Sprintf(`<#team> <http://www.w3.org/2006/vcard/ns#hasMember> <%s>.`, testkit.NewKey(t).DID()),
	}
	put.URL = "/alice/apps/contacts/unnamed.ttl"
	u.Do(t, put).Want(http.StatusCreated)
	put.URL = "/alice/apps/contacts/team.ttl"
	u.Do(t, put).WantProblem(http.StatusForbidden, "app-limited")
}

func (u *upgraded) wantRevocations(t *testing.T) {
	putOldCard := func() {
		u.putCard(t, "alice", request{Key: alice}, u.held.Cards["beforeRevocations"]).WantProblem(http.StatusConflict, "key-revoked")
	}
	putOldCard()
	u.wantRevocationsFinal(t)
	putOldCard()
	u.wantBegunBy(t, "revokedByRoute", "alice", alice, false)
	u.wantBegunBy(t, "revokedByEdit", "alice", alice, false)
}

// wantRevocationsFinal drops the revoked entries from Alice's card, and then tries to
// bring their keys back.
func (u *upgraded) wantRevocationsFinal(t *testing.T) {
	u.dropFromAlice(t, u.URL+"/alice/profile/card#nostr-key-2", u.URL+"/alice/profile/card#nostr-key-3", revokedByEdit.DID())
	for _, revoked := range []*testkit.Key{revokedByRoute, revokedByEdit} {
		u.addKey(t, revoked.DID()).WantProblem(http.StatusConflict, "key-not-added")
		u.addSameAs(t, "alice", alice, revoked).WantProblem(http.StatusConflict, "key-revoked")
		u.claim(t, "alice", revoked)
		u.Do(t, request{URL: "/alice/private/", Key: revoked}).Want(http.StatusForbidden)
		u.Do(t, request{URL: api, Key: revoked}).Want(http.StatusForbidden)
	}
}

func (u *upgraded) wantNamesNotReused(t *testing.T) {
	u.card(t, "alice").Want(http.StatusOK, "#key-2")
	u.dropFromAlice(t, u.URL+"/alice/profile/card#key-2")
	// This is the Ed25519 key of RFC 8037.
	u.addKey(t, `{"kty": "OKP", "crv": "Ed25519", "x": "11qYAYKxCrfVS_7TyWQHOg7hcvPapiMlrwIaaPcHURo"}`).Want(http.StatusNoContent)
	if card := u.card(t, "alice").Want(http.StatusOK, "#key-3"); strings.Contains(card.Body, "#key-2") {
		t.Errorf("#key-2 is used again:\n%s", card.Body)
	}
}

// Bob took his key out, and has a password.
func (u *upgraded) wantLeftoverLinkRemoved(t *testing.T) {
	byPassword := request{Auth: "Bearer " + u.held.Bearer}
	u.wantSameAs(t, "bob", bob, false)
	u.putCard(t, "bob", byPassword, u.held.Cards["bobWithoutKey"]).Want(http.StatusNoContent)
	u.wantSameAs(t, "bob", bob, false)
	u.claim(t, "bob", bob)
	u.Do(t, request{URL: "/bob/private/", Key: bob}).Want(http.StatusForbidden)
	u.Do(t, request{URL: api, Key: bob}).Want(http.StatusForbidden)

	u.putCard(t, "bob", byPassword, u.held.Cards["bobWithKey"]).Want(http.StatusNoContent)
	u.Do(t, request{URL: api, Key: bob}).Want(http.StatusOK, u.webID("bob"))
	u.wantBegunBy(t, "bob", "bob", bob, false)
}

// Dave took his key out, and has no other way in.
func (u *upgraded) wantLastLinkKept(t *testing.T) {
	u.wantSameAs(t, "dave", dave, true)
	u.Do(t, request{URL: "/dave/private/", Key: dave}).Want(http.StatusForbidden)
	u.claim(t, "dave", dave)
	u.Do(t, request{URL: api, Key: dave}).Want(http.StatusOK, u.webID("dave"))
	u.wantBegunBy(t, "dave", "dave", dave, false)

	u.held.Channels["dave"] = u.subscribe(t, "dave", dave)
	if !u.hears(t, "dave", request{URL: "/dave/private/", Key: dave}) {
		t.Error("a new channel does not work")
	}
}

// wantBegunBy checks the cookie, the script and the channel that one key began. The key
// owner writes to the account's pod, for the channel to tell.
func (u *upgraded) wantBegunBy(t *testing.T, holder, account string, owner *testkit.Key, alive bool) {
	t.Helper()
	cookie, script := http.StatusUnauthorized, http.StatusBadRequest
	if alive {
		cookie, script = http.StatusOK, http.StatusOK
	}
	if got := u.withCookie(t, holder); got.Status != cookie {
		t.Errorf("the cookie of %s gets %d, want %d", holder, got.Status, cookie)
	}
	if got := u.runScript(t, holder); got.Status != script {
		t.Errorf("the script of %s gets %d, want %d\n%s", holder, got.Status, script, got.Body)
	}
	if got := u.hears(t, holder, request{URL: "/" + account + "/private/", Key: owner}); got != alive {
		t.Errorf("the channel of %s works: %t, want %t", holder, got, alive)
	}
}

func (u *upgraded) wantSameAs(t *testing.T, account string, key *testkit.Key, want bool) {
	t.Helper()
	triples := u.Do(t, request{URL: "/" + account + "/profile/card", Header: http.Header{"Accept": {"application/n-triples"}}}).Want(http.StatusOK)
	if got := strings.Contains(triples.Body, "sameAs> <"+key.DID()+">"); got != want {
		t.Fatalf("the profile of %s is sameAs the key: %t, want %t", account, got, want)
	}
}

func (u *upgraded) claim(t *testing.T, account string, key *testkit.Key) {
	t.Helper()
	content := testkit.Must(json.Marshal(map[string][]string{"alsoKnownAs": {u.webID(account)}}))
	u.Publish(t, key.Sign(t, nostr.Event{Kind: nostr.KindProfileMetadata, Content: string(content)}))
}
