package groups_test

import (
	"fmt"
	"net/http"
	"net/http/httptest"
	"net/url"
	"slices"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type request = servertest.Request

// fixture is a server on which Alice shares a file with the people she follows.
type fixture struct {
	*servertest.Server
	t           *testing.T
	alice       testkit.Key
	file, group string
	clock       nostr.Timestamp
}

func newFixture(t *testing.T, args ...string) *fixture {
	w := &fixture{Server: servertest.Start(t, args...), t: t, alice: testkit.NewKey(t), clock: nostr.Now() - 1000}
	w.file = w.SignUp(t, "alice", &w.alice).Pod + "private/diary.txt"
	w.group = w.URL + "/.groups/" + w.alice.Hex() + "/follows#group"
	w.Do(t, request{Method: http.MethodPut, URL: w.file, Type: "text/plain", Body: "dear diary", Key: &w.alice}).Want(201)
	w.shareWith(w.group)
	return w
}

func (w *fixture) shareWith(group string) {
	w.Do(w.t, request{Method: http.MethodPut, URL: w.file + ".acl", Type: "text/turtle", Key: &w.alice, Body: `@prefix acl: <` + ns.ACL + `>.
		<#r> a acl:Authorization; acl:agentGroup <` + group + `>; acl:accessTo <diary.txt>; acl:mode acl:Read.`}).WantWritten()
}

// sign dates each event after the last.
func (w *fixture) sign(by testkit.Key, kind int, content string, tags ...nostr.Tag) *nostr.Event {
	w.clock++
	return by.Sign(w.t, nostr.Event{Kind: kind, CreatedAt: w.clock, Content: content, Tags: tags})
}

func (w *fixture) publish(by testkit.Key, kind int, content string, tags ...nostr.Tag) *nostr.Event {
	event := w.sign(by, kind, content, tags...)
	w.Publish(w.t, event)
	return event
}

func (w *fixture) claim(by testkit.Key, id string) { w.publish(by, 0, `{"alsoKnownAs":["`+id+`"]}`) }

func (w *fixture) reads(key testkit.Key, status int) {
	w.t.Helper()
	w.Do(w.t, request{URL: w.file, Key: &key}).Want(status)
}

func (w *fixture) readsAs(who account.Welcome, status int) {
	w.t.Helper()
	w.Do(w.t, request{URL: w.file, Auth: "Bearer " + who.Token}).Want(status)
}

func (w *fixture) sameAs(who account.Welcome, verb string, key testkit.Key) {
	w.Do(w.t, request{Method: http.MethodPatch, URL: who.WebID.Document(), Type: "application/sparql-update", Auth: "Bearer " + who.Token,
		Body: verb + ` DATA { <#me> <` + ns.OWL + `sameAs> <` + key.DID() + `> }`}).Want(204)
}

// wantMembers reads the group as another server would.
func (w *fixture) wantMembers(group string, want ...string) {
	w.t.Helper()
	document, _, _ := strings.Cut(group, "#")
	slices.Sort(want)
	for _, format := range []rdf.Format{rdf.Turtle, rdf.JSONLD} {
		got := w.Do(w.t, request{URL: document, Header: http.Header{"Accept": {format.MediaType()}}}).Want(200)
		var members []string
		for _, member := range testkit.Must(rdf.Reader{}.Parse(w.t.Context(), []byte(got.Body), format, document)).Objects(rdf.IRI(group), rdf.IRI(ns.VCard+"hasMember")) {
			members = append(members, member.Value)
		}
		if slices.Sort(members); !slices.Equal(members, want) {
			w.t.Fatalf("%s lists %v, want %v", format.MediaType(), members, want)
		}
	}
}

func p(key testkit.Key) nostr.Tag { return nostr.Tag{"p", key.Hex()} }

func TestFollowingGivesAccessAndUnfollowingEndsIt(t *testing.T) {
	// With the last --url, the server could not fetch its own group document, so it must read
	// the list directly.
	for _, args := range [][]string{nil, {"--single-user"}, {"--subdomains"}, {"--url", "https://pods.invalid", "--signup", "open"}} {
		t.Run(strings.Join(args, " "), func(t *testing.T) {
			w, bob, carol := newFixture(t, args...), testkit.NewKey(t), testkit.NewKey(t)
			w.reads(bob, 403)
			w.publish(w.alice, 3, "", p(bob), nostr.Tag{"p", "junk"}, nostr.Tag{"p"}, nostr.Tag{"e", carol.Hex()}, p(bob))
			w.publish(carol, 3, "", p(carol), p(w.alice))
			w.reads(bob, 200)
			w.reads(carol, 403)
			w.Do(t, request{URL: w.file}).Want(401)
			w.Do(t, request{Method: http.MethodPut, URL: w.file, Type: "text/plain", Body: "x", Key: &bob}).Want(403)
			w.wantMembers(w.group, bob.DID())

			w.publish(w.alice, 3, "", nostr.Tag{"p", strings.ToUpper(carol.Hex())})
			w.reads(bob, 403)
			w.reads(carol, 200)
		})
	}
}

func TestADeletedListIsEmptyAndAnOlderOneCannotBeReplayed(t *testing.T) {
	w, bob, carol := newFixture(t), testkit.NewKey(t), testkit.NewKey(t)
	old := w.publish(w.alice, 3, "", p(bob))
	newer := w.publish(w.alice, 3, "", p(carol))
	w.reads(carol, 200)
	w.publish(w.alice, 5, "", nostr.Tag{"e", newer.ID})
	w.reads(carol, 403)
	w.Publish(t, old)
	w.reads(bob, 403)
	w.Do(t, request{URL: strings.TrimSuffix(w.group, "#group")}).WantProblem(404, "no-such-list")
	w.publish(w.alice, 3, "", p(bob))
	w.reads(bob, 200)
}

func TestAListEndsAtItsExpiryWithoutAnyWrite(t *testing.T) {
	w, bob := newFixture(t), testkit.NewKey(t)
	old := w.publish(w.alice, 3, "", p(bob))
	end := time.Now().Add(3 * time.Second).Truncate(time.Second)
	w.publish(w.alice, 3, "", p(bob), nostr.Tag{"expiration", fmt.Sprint(end.Unix())})
	w.reads(bob, 200)
	time.Sleep(time.Until(end))
	w.reads(bob, 403)
	w.Publish(t, old)
	w.reads(bob, 403)
}

func TestAListWrittenByAnotherProcessHoldsAtOnce(t *testing.T) {
	w, bob := newFixture(t), testkit.NewKey(t)
	other := eventdb.New(testkit.OpenStoreIn(t, w.Data))
	for range 10 {
		testkit.WantError(t, other.SaveEvent(t.Context(), w.sign(w.alice, 3, "", p(bob))), "")
		w.reads(bob, 200)
		w.reads(bob, 200)
		testkit.WantError(t, other.SaveEvent(t.Context(), w.sign(w.alice, 3, "")), "")
		w.reads(bob, 403)
	}
}

func TestASetIsNamedByItsDTag(t *testing.T) {
	w, bob, carol := newFixture(t), testkit.NewKey(t), testkit.NewKey(t)
	const d = "close friends/ü#1?"
	set := w.URL + "/.groups/" + w.alice.Hex() + "/sets/" + url.PathEscape(d)
	w.publish(w.alice, 30000, `[["p","`+carol.Hex()+`"]]`, nostr.Tag{"d", d}, p(bob))
	w.publish(w.alice, 30000, "", nostr.Tag{"d", "others"}, p(carol))
	w.publish(w.alice, 30001, "", nostr.Tag{"d", d}, p(carol))
	for group, status := range map[string]int{
		set + "#group": 200, strings.Replace(set, "localhost", "LocalHost", 1) + "#group": 200,
		set: 403, set + "#other": 403, set + "x#group": 403, w.URL + "/.groups/nobody/follows#group": 403,
	} {
		w.shareWith(group)
		w.reads(bob, status)
		w.reads(carol, 403)
	}
	w.shareWith(set + "#group")
	w.wantMembers(set+"#group", bob.DID())
	w.publish(w.alice, 5, "", nostr.Tag{"a", "30000:" + w.alice.Hex() + ":" + d})
	w.reads(bob, 403)
}

func TestAWebIDIsAMemberOnlyWhileTheHolderClaimsItAndItLinksBack(t *testing.T) {
	w, key := newFixture(t), testkit.NewKey(t)
	bob, mallory := w.SignUp(t, "bob", nil), w.SignUp(t, "mallory", nil)
	w.publish(w.alice, 3, "", p(key))

	w.sameAs(mallory, "INSERT", key)
	w.Do(t, request{Method: http.MethodPost, URL: "/.pods", Type: "application/json",
		Body: `{"name": "eve", "email": "eve@example.org", "password": "secret", "keys": ["` + key.Hex() + `"]}`}).Want(201).Decode(&mallory)
	w.claim(key, string(bob.WebID))
	w.readsAs(bob, 403)
	w.wantMembers(w.group, key.DID())

	w.sameAs(bob, "INSERT", key)
	w.readsAs(bob, 200)
	w.readsAs(mallory, 403)
	w.wantMembers(w.group, key.DID(), string(bob.WebID))

	w.publish(key, 0, "{}")
	w.readsAs(bob, 403)
	w.claim(key, string(bob.WebID))
	w.readsAs(bob, 200)
	w.sameAs(bob, "DELETE", key)
	w.readsAs(bob, 403)
}

func TestASignUpIsAClaimUntilItsKeyIsRevoked(t *testing.T) {
	w, first, second := newFixture(t), testkit.NewKey(t), testkit.NewKey(t)
	var bob account.Welcome
	w.Do(t, request{Method: http.MethodPost, URL: "/.pods", Type: "application/json", Key: &first,
		Body: `{"name": "bob", "keys": ["` + second.Hex() + `"]}`}).Want(201).Decode(&bob)
	w.publish(w.alice, 3, "", p(first))
	w.reads(second, 200)
	w.wantMembers(w.group, first.DID(), string(bob.WebID))

	w.LinkKey(t, "bob", &first, &second)
	w.Do(t, request{Method: http.MethodPost, URL: "/.account/api/keys/revoke", Key: &second, Body: `{"key": "` + first.Hex() + `"}`}).Want(204)
	w.reads(second, 403)
	w.wantMembers(w.group, first.DID())
}

func TestWebIDsOnOtherHostsAreVerified(t *testing.T) {
	followed, falseClaimant := testkit.NewKey(t), testkit.NewKey(t)
	// Each profile is sameAs two keys: the followed one, and the one in its own path.
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", "text/turtle")
		fmt.Fprintf(w, "<#me> <%ssameAs> <%s>, <did:nostr:%s>.", ns.OWL, followed.DID(), r.URL.Path[1:])
	}))
	defer host.Close()
	w, bob, mallory := newFixture(t), testkit.NewKey(t), testkit.NewKey(t)
	bobID := host.URL + "/" + bob.Hex() + "#me"
	w.publish(w.alice, 3, "", p(followed), p(falseClaimant))
	w.claim(followed, bobID)
	w.claim(bob, bobID)
	w.claim(mallory, host.URL+"/"+mallory.Hex()+"#me")
	w.claim(falseClaimant, host.URL+"/"+mallory.Hex()+"#me")

	w.reads(bob, 200)
	w.reads(mallory, 403)
	w.wantMembers(w.group, followed.DID(), falseClaimant.DID(), bobID)
	w.Restart("--max-group-fetches", "0")
	w.wantMembers(w.group, followed.DID(), falseClaimant.DID())
}

func TestDocumentsAreRefusedWithTheirCause(t *testing.T) {
	w := newFixture(t, "--rate-limit", "on", "--group-members-per-minute", "3")
	document := strings.TrimSuffix(w.group, "#group")
	w.publish(w.alice, 3, "", p(testkit.NewKey(t)), p(testkit.NewKey(t)))
	w.Do(t, request{URL: "/.groups/abc/follows"}).WantProblem(400, "bad-group", "64 hex digits")
	w.Do(t, request{URL: "/.groups/" + w.alice.Hex() + "/followers"}).WantProblem(400, "bad-group", "/follows or")
	w.Do(t, request{URL: document, Header: http.Header{"Accept": {"image/png"}}}).Want(406)
	w.Do(t, request{Method: http.MethodPut, URL: document, Key: &w.alice}).Want(405)
	w.Do(t, request{URL: document}).Want(200)
	w.Do(t, request{URL: document}).WantProblem(429, "too-many-group-reads").WantSetting("--group-members-per-minute")
}

func TestACacheTooSmallForAListStillDecides(t *testing.T) {
	w, bob := newFixture(t, "--pod-cache", "1KiB"), testkit.NewKey(t)
	w.publish(w.alice, 3, "", p(bob))
	w.reads(bob, 200)
	w.reads(testkit.NewKey(t), 403)
}

func TestSharingByTheAccountAPI(t *testing.T) {
	w, bob := newFixture(t), testkit.NewKey(t)
	w.publish(w.alice, 3, "", p(bob))
	share := func(groups string) servertest.Response {
		return w.Do(t, request{Method: http.MethodPost, URL: "/.account/api/sharing", Key: &w.alice,
			Body: `{"path": "/private/diary.txt", "audience": "people", "groups": [` + groups + `]}`})
	}
	write := request{Method: http.MethodPut, URL: w.file, Type: "text/plain", Body: "Bob was here", Key: &bob}
	share(`{"id": "` + w.group + `", "edits": true}`).Want(204)
	w.Do(t, write).Want(204)
	share(`{"id": "` + w.group + `"}`).Want(204)
	w.Do(t, write).Want(403)
	w.reads(bob, 200)
	share(`{"id": "http://x/>; acl:agentClass <y"}`).WantProblem(400, "bad-group")
	share("").WantProblem(400, "people-required")
}
