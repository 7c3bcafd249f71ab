package pod_test

import (
	"context"
	"errors"
	"net/http"
	"net/http/httptest"
	"runtime"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/pod"
	"github.com/nostrpod/nostrpod/webid"
)

const (
	bareOrigin = "https://pods.example"
	barePod    = bareOrigin + "/alice/"
	bareOwner  = barePod + "profile/card#me"
)

// headerAuthenticator takes the agent, client and issuer from request headers, unchecked.
type headerAuthenticator struct{}

func (headerAuthenticator) Authenticate(r *http.Request, _ string) (bridge.Agent, error) {
	return bridge.NewAgent(strings.Fields(r.Header.Get("Agent"))...).Via(r.Header.Get("Client"), r.Header.Get("Issuer")), nil
}

func (headerAuthenticator) Recall(memo []byte) (bridge.Agent, error) {
	return bridge.New(bridge.Options{}).Recall(memo)
}

func (headerAuthenticator) Challenge(h http.Header, _ string) { h.Set("WWW-Authenticate", "Trust") }

// bareHost is a Host without a server around it.
type bareHost struct {
	*pod.Host
	db   *store.DB
	pods *poddb.DB
}

func openHost(t testing.TB, dir string, layout pod.Layout) (*bareHost, error) {
	db := testkit.OpenStoreIn(t, dir)
	pods := testkit.Must(poddb.Open(t.Context(), db))
	host, err := pod.New(pod.Options{
		Origin: testkit.Must(origin.Parse(bareOrigin)), Layout: layout, Auth: headerAuthenticator{},
		Store: pods, Blobs: testkit.OpenBlobs(t, db),
	})
	if err == nil {
		t.Cleanup(func() { _ = host.Close() })
	}
	return &bareHost{host, db, pods}, err
}

func newHost(t testing.TB) *bareHost {
	t.Helper()
	h := testkit.Must(openHost(t, t.TempDir(), pod.Paths))
	if err := h.create(t.Context(), "alice"); err != nil {
		t.Fatal(err)
	}
	return h
}

func (h *bareHost) create(ctx context.Context, name pod.Name, keys ...webid.Key) error {
	return h.Create(ctx, name, testkit.Must(webid.New(webid.Details{ID: h.WebID(name), Name: string(name), Storage: h.URL(name), Keys: keys})))
}

// do sends Turtle, with headers as pairs of name and value.
func (h *bareHost) do(method, url, body string, headers ...string) *httptest.ResponseRecorder {
	r, w := httptest.NewRequest(method, url, strings.NewReader(body)), httptest.NewRecorder()
	r.Header.Set("Content-Type", turtle)
	for pair := range slices.Chunk(headers, 2) {
		r.Header.Set(pair[0], pair[1])
	}
	h.ServeHTTP(w, r)
	return w
}

func (h *bareHost) put(t testing.TB, path, body string) {
	t.Helper()
	if w := h.do(http.MethodPut, barePod+path, body, "Agent", bareOwner); w.Code/100 != 2 {
		t.Fatalf("PUT %s: %d %s", path, w.Code, w.Body)
	}
}

func TestCreateJoinsATransaction(t *testing.T) {
	t.Parallel()
	h, key := newHost(t), testkit.NewKey(t)
	undone := errors.New("undone")
	for _, outcome := range []error{undone, nil} {
		err := h.db.Atomically(t.Context(), func(ctx context.Context) error {
			return errors.Join(h.create(ctx, "bob", testkit.Must(webid.NostrKey(key.Public))), outcome)
		})
		status, listed := h.do(http.MethodGet, h.URL("bob"), "").Code, testkit.Must(h.Listing(t.Context(), key.Public))
		if made := outcome == nil; !errors.Is(err, outcome) || (status == http.StatusOK) != made || (len(listed) == 1) != made {
			t.Errorf("ending in %v: error %v, status %d, listed in %v", outcome, err, status, listed)
		}
	}
	if err := h.create(t.Context(), "bob"); !errors.Is(err, pod.ErrExists) {
		t.Errorf("a second pod of one name: %v", err)
	}
	testkit.WantError(t, h.create(t.Context(), "idp"), "ParseName")
	testkit.WantError(t, h.Create(t.Context(), "carol", []byte("{}")), "says nothing")
	_, err := openHost(t, h.db.Dir(), pod.SingleUser)
	testkit.WantError(t, err, "several pods")
}

func TestEditProfile(t *testing.T) {
	t.Parallel()
	h, key := newHost(t), testkit.NewKey(t)
	other := testkit.Must(openHost(t, h.db.Dir(), pod.Paths))
	me, nick := rdf.IRI(bareOwner), rdf.IRI(ns.FOAF+"nick")
	add := func(host *bareHost, p, o rdf.Term) error {
		return host.EditProfile(t.Context(), "alice", func(g *rdf.Graph) error {
			g.Add(rdf.Triple{S: me, P: p, O: o})
			return nil
		})
	}
	if listed := testkit.Must(h.Listing(t.Context(), key.Public)); len(listed) > 0 {
		t.Fatalf("a new key is listed in %v", listed)
	}

	// A concurrent write makes the edit run again, and both changes are kept.
	runs := 0
	err := h.EditProfile(t.Context(), "alice", func(g *rdf.Graph) error {
		g.Add(rdf.Triple{S: me, P: rdf.IRI(ns.OWL + "sameAs"), O: rdf.IRI(key.DID())})
		if runs++; runs == 1 {
			return add(other, nick, rdf.Literal("between"))
		}
		return nil
	})
	if err != nil || runs != 2 {
		t.Fatalf("after %d runs: %v", runs, err)
	}
	concurrently(10, func(i int) int {
		testkit.WantError(t, add([]*bareHost{h, other}[i%2], nick, rdf.Literal(strconv.Itoa(i))), "")
		return 0
	})
	for _, host := range []*bareHost{h, other} {
		g := parse(t, host.do(http.MethodGet, barePod+card, "").Body.String(), jsonLD, bareOwner)
		listed := testkit.Must(host.Listing(t.Context(), key.Public))
		if len(g.Objects(me, nick)) != 11 || len(listed) != 1 || listed[0].ID() != bareOwner || !testkit.Must(host.Profile(t.Context(), bareOwner)).SameAs(key.Public) {
			t.Errorf("nicks %v, and the key is listed in %v", g.Objects(me, nick), listed)
		}
	}

	testkit.WantError(t, h.EditProfile(t.Context(), "alice", func(*rdf.Graph) error { return errors.New("not now") }), "not now")
	testkit.WantError(t, h.EditProfile(t.Context(), "alice", func(g *rdf.Graph) error {
		*g = rdf.Graph{}
		return nil
	}), "says nothing")
	if err := h.EditProfile(t.Context(), "nobody", nil); !errors.Is(err, pod.ErrNoPod) {
		t.Errorf("a missing pod: %v", err)
	}
}

func TestOnlyOwnersAndPublicDocumentsAreProfiles(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	const bot = "<#me> <http://xmlns.com/foaf/0.1/name> 'Bot'."
	h.put(t, "public/bot", bot)
	h.put(t, "private/bot", bot)
	h.put(t, "public/huge", bot+strings.Repeat(" ", large))
	h.put(t, "profile/.acl", "")
	check := func(want map[string]bool) {
		t.Helper()
		for id, found := range want {
			if _, err := h.Profile(t.Context(), webid.ID(id)); found && err != nil || !found && !errors.Is(err, webid.ErrNotFound) {
				t.Errorf("%s: %v, want found = %t", id, err, found)
			}
		}
	}
	check(map[string]bool{
		bareOwner: true, barePod + "public/bot#me": true, barePod + "private/bot#me": false, barePod + "public/huge#me": false,
		barePod + "public/none#me": false, barePod + "public/.acl#owner": false, barePod + "public/../private/bot#me": false,
		bareOrigin + "/nobody/profile/card#me": false, "https://elsewhere.example/alice/profile/card#me": false,
	})
	h.put(t, "public/bot.acl", "")
	check(map[string]bool{barePod + "public/bot#me": false})
}

func TestHosts(t *testing.T) {
	t.Parallel()
	for layout, urls := range map[pod.Layout]map[string]bool{
		pod.Paths: {
			"https://pods.example/a/b#c": true, "HTTPS://Pods.Example:443/a/": true, "https://pods.example/": false, "https://pods.example/idp/x": false,
			"http://pods.example/a/": false, "https://pods.example.evil.example/a/": false, "https://pods.example@evil.example/a/": false,
			"https://pods.example:8443/a/": false, "https://a.pods.example/": false, "did:nostr:00": false,
		},
		pod.Subdomains: {
			"https://a.pods.example/b": true, "https://a.pods.example": true, "https://pods.example/a/": false, "http://a.pods.example/": false,
			"https://www.pods.example/": false, "https://a.b.pods.example/": false, "https://evil.example#.pods.example/": false,
		},
		pod.SingleUser: {"https://pods.example/": true, "https://pods.example/a": true, "https://pods.example/.groups/x": false},
	} {
		h := testkit.Must(openHost(t, t.TempDir(), layout))
		for url, want := range urls {
			if h.Hosts(url) != want {
				t.Errorf("layout %d: Hosts(%s) = %t", layout, url, !want)
			}
		}
	}
}

// Two hosts on one folder stand for two processes.
func TestCachesSeeWritesByAnotherProcess(t *testing.T) {
	t.Parallel()
	writer := newHost(t)
	reader := testkit.Must(openHost(t, writer.db.Dir(), pod.Paths))
	const bob = "https://bob.example/#me"
	owner := prefixes + rule("acl:agent <"+bareOwner+">", "default", "./", "Read Write")
	shared := owner + rule("acl:agentGroup <../group#g>", "default", "./", "Read Write") + rule(everyone, "accessTo", "./", "Append")
	for round := range 3 {
		body := "<#n> <#is> " + strconv.Itoa(round) + "."
		for _, revoke := range [][2]string{{"a/.acl", owner}, {"a/doc.acl", ""}, {"group", ""}} {
			writer.put(t, "group", prefixes+"<#g> vcard:hasMember <"+bob+">.")
			writer.put(t, "a/.acl", shared)
			writer.do(http.MethodDelete, barePod+"a/doc.acl", "", "Agent", bareOwner)
			writer.put(t, "a/doc", body)
			if w := reader.do(http.MethodGet, barePod+"a/doc", "", "Agent", bob); w.Body.String() != body {
				t.Fatalf("read %d %s, want %s", w.Code, w.Body, body)
			}
			writer.put(t, revoke[0], revoke[1])
			// The write comes first, while the reader has seen only the old rules.
			for _, method := range []string{http.MethodPut, http.MethodGet} {
				if w := reader.do(method, barePod+"a/doc", "", "Agent", bob); w.Code != http.StatusForbidden {
					t.Fatalf("%s after a change of %s: %d", method, revoke[0], w.Code)
				}
			}
		}
	}
	// The reader must not assume that a document it has never seen has no ACL.
	writer.put(t, "group", prefixes+"<#g> vcard:hasMember <"+bob+">.")
	writer.put(t, "a/unseen.acl", "")
	reader.do(http.MethodGet, barePod+"a/doc", "", "Agent", bob)
	if w := reader.do(http.MethodPut, barePod+"a/unseen", "", "Agent", bob); w.Code != http.StatusForbidden {
		t.Errorf("PUT against an ACL not yet seen: %d", w.Code)
	}
}

// Content and rules are read at one instant: neither is ever paired with the
// other's next version.
func TestAReaderNeverSeesWhatWasWrittenAfterItsAccessEnded(t *testing.T) {
	t.Parallel()
	h := newHost(t)
	owner := prefixes + rule("acl:agent <"+bareOwner+">", "accessTo", "doc", "Write")
	ctx, done := context.WithCancel(t.Context())
	concurrently(3, func(i int) int {
		for ; i > 0 && ctx.Err() == nil; runtime.Gosched() {
			if w := h.do(http.MethodGet, barePod+"doc", ""); w.Body.String() == "# secret" {
				t.Error("the secret was read")
			}
		}
		defer done()
		for n := 0; i == 0 && n < 40; n++ {
			h.put(t, "doc", "# open")
			h.put(t, "doc.acl", owner+rule(everyone, "accessTo", "doc", "Read"))
			h.put(t, "doc.acl", owner)
			h.put(t, "doc", "# secret")
		}
		return 0
	})
}

func TestAHostWithoutACoreKeepsTheLastKeyOfAnOwnerWithoutAPassword(t *testing.T) {
	db, hasPassword := testkit.OpenStoreIn(t, t.TempDir()), false
	pods := testkit.Must(poddb.Open(t.Context(), db))
	h := &bareHost{testkit.Must(pod.New(pod.Options{
		Origin: testkit.Must(origin.Parse(bareOrigin)), Auth: headerAuthenticator{}, Store: pods, Blobs: testkit.OpenBlobs(t, db),
		HasPassword: func(context.Context, pod.Name) (bool, error) { return hasPassword, nil },
	})), db, pods}
	t.Cleanup(func() { _ = h.Close() })
	testkit.WantError(t, h.create(t.Context(), "alice", testkit.Must(webid.NostrKey(testkit.NewKey(t).Public))), "")
	for _, want := range []int{http.StatusConflict, http.StatusNoContent} {
		if w := h.do(http.MethodPut, barePod+"profile/card", `<#me> <http://xmlns.com/foaf/0.1/name> "Al".`, "Agent", bareOwner); w.Code != want {
			t.Errorf("with a password (%t), dropping the last key gives %d, want %d", hasPassword, w.Code, want)
		}
		hasPassword = true
	}
}
