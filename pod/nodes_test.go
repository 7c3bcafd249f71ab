package pod_test

import (
	"encoding/json"
	"fmt"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"testing"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// twoNodes returns one site, as it is reached through each of two nodes.
func twoNodes(t *testing.T) (one, other *site, node servertest.Node) {
	t.Helper()
	testkit.NeedPostgres(t)
	t.Parallel()
	one = newSite(t)
	node = one.Node(t)
	other = &site{Server: node.Server, pod: one.pod, webID: one.webID}
	other.alice, other.bob, other.anon = user{t, other, one.alice.key}, user{t, other, one.bob.key}, user{t, other, nil}
	return one, other, node
}

// via makes a socket's URL lead to this node.
func (s *site) via(url string) string {
	return strings.Replace(url, strings.TrimPrefix(s.URL, "http://"), s.Addr, 1)
}

func TestEveryNodeNotifiesOfEachChangeOnceInTheSameOrder(t *testing.T) {
	one, other, _ := twoNodes(t)
	folder := one.url("private/")
	url := one.alice.channel(folder, "").ReceiveFrom
	near, far := listen(t, url), listen(t, other.via(url))
	legacy := listen(t, other.via(one.alice.get(folder).Header.Get("Updates-Via")), "solid-0.1")
	legacy.wantLine("protocol solid-0.1")
	legacy.sub(folder, "ack")

	const writes = 20
	concurrently(writes, func(i int) int { return []*site{one, other}[i%2].alice.put(folder+strconv.Itoa(i), plain, "").Status })
	other.alice.put(folder+"last", plain, "").Want(201)
	var objects, states []string
	for range writes {
		var n notification
		testkit.WantError(t, json.Unmarshal([]byte(near.next()), &n), "")
		if far.wantActivity("Add", n.Object) != n {
			t.Errorf("the nodes differ about %v", n)
		}
		objects, states = append(objects, n.Object), append(states, n.State)
		legacy.wantLine("pub " + folder)
	}
	if slices.Sort(objects); len(slices.Compact(objects)) != writes || !slices.IsSorted(states) {
		t.Errorf("got of %v in the states %v", objects, states)
	}
	near.wantActivity("Add", folder+"last")
	far.wantActivity("Add", folder+"last")
	legacy.wantLine("pub " + folder)
	legacy.sub(folder, "ack")
}

func TestAChannelIsDescribedAndEndedOnAnyNode(t *testing.T) {
	one, other, _ := twoNodes(t)
	made := one.alice.requestChannel("private/doc", `, "rate": "PT0.5S", "state": "", "startAt": "2020-01-01T00:00:00.5+01:00"`).Want(200)
	var c channel
	made.Decode(&c)
	if described := other.anon.get(c.ID).Want(200); described.Body != made.Body {
		t.Errorf("made %s, described %s", made.Body, described.Body)
	}
	c = one.alice.channel("private/doc", "")
	near, far := listen(t, c.ReceiveFrom), listen(t, other.via(c.ReceiveFrom))
	other.anon.delete(c.ID).Want(204)
	one.anon.get(c.ID).Want(404)
	if _, status := dial(t, c.ReceiveFrom); status != http.StatusNotFound {
		t.Errorf("an ended channel gave %d", status)
	}
	near.wantClosed("ended")
	far.wantClosed("ended")
}

func TestOtherNodesCheckADeletionAgainstTheFormerACL(t *testing.T) {
	one, other, _ := twoNodes(t)
	own, inherited, withdrawn := one.url("private/own"), one.url("shared/inherited"), one.url("shared/withdrawn")
	one.share("shared/", one.bob.agent(), "Read")
	for _, doc := range []string{own, inherited, withdrawn} {
		one.alice.put(doc, plain, "").Want(201)
	}
	one.share("private/own", one.bob.agent(), "Read")
	subscribe := func(doc string) listener { return listen(t, other.via(one.bob.channel(doc, "").ReceiveFrom)) }
	onOwn, onInherited, onWithdrawn := subscribe(own), subscribe(inherited), subscribe(withdrawn)
	one.share("shared/withdrawn", one.newUser(t).agent(), "Read")
	for _, doc := range []string{own, inherited, withdrawn} {
		one.alice.delete(doc).Want(204)
	}
	onOwn.wantActivity("Delete", own)
	onInherited.wantActivity("Delete", inherited)
	one.alice.put(withdrawn, plain, "").Want(201)
	onWithdrawn.wantActivity("Create", withdrawn)
}

func TestRemovingAKeyClosesItsSocketOnAnotherNode(t *testing.T) {
	one, other, _ := twoNodes(t)
	one.alice.patch(card, "solid:inserts { "+one.bob.keyTriples()+" }").Want(204)
	lost := listen(t, other.via(one.bob.channel("private/", "").ReceiveFrom))
	one.alice.patch(card, "solid:deletes { "+one.bob.keyTriples()+" }").Want(204)
	one.alice.put("private/doc", plain, "").Want(201)
	lost.wantClosed("subscribe again")
}

func TestANodeThatLosesTheChangeFeedClosesItsSockets(t *testing.T) {
	one, other, node := twoNodes(t)
	url := one.anon.channel("public/", "").ReceiveFrom
	near, far := listen(t, url), listen(t, other.via(url))
	legacy := listen(t, other.via(one.anon.get("public/").Header.Get("Updates-Via")))
	legacy.wantLine("protocol solid-0.1")
	node.DropListenConnection(t)
	far.wantClosed("missed changes")
	legacy.wantClosed("missed changes")
	testkit.Eventually(t, "the node is ready again", func() bool { return other.anon.get("/readyz").Status == http.StatusOK })
	far = listen(t, other.via(url))
	one.alice.put("public/doc", plain, "").Want(201)
	near.wantActivity("Add", one.url("public/doc"))
	far.wantActivity("Add", one.url("public/doc"))
}

// The remaining tests use a restart in place of a second node, since it also clears memory.

func TestChannelsAndTicketsOutlastARestartButNotTheirSignIn(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	folder := s.SignUp(t, "carol", nil).Pod + "private/"
	type session struct{ token, channel, ticket string }
	var sessions [2]session
	for i := range sessions {
		var issued struct {
			Token string `json:"access_token"`
		}
		s.anon.post("/idp/credentials", "application/json", `{"email": "carol@example.org", "password": "secret"}`).Want(200).Decode(&issued)
		auth := "Authorization: Bearer " + issued.Token
		var c channel
		s.anon.do(http.MethodPost, service, jsonLD, fmt.Sprintf(`{"@context": %q, "type": "WebSocketChannel2023", "topic": %q}`, notificationContext, folder), auth).
			Want(200).Decode(&c)
		sessions[i] = session{issued.Token, c.ReceiveFrom, s.anon.get(folder, auth).Want(200).Header.Get("Updates-Via")}
		if stored := testkit.Stored(t, s.Data); strings.Contains(stored, issued.Token) || strings.Contains(stored, c.ID[strings.LastIndex(c.ID, "/")+1:]) {
			t.Error("the database holds a token")
		}
	}
	if sessions[0].ticket == sessions[1].ticket {
		t.Error("two sign-ins share a ticket, so one could outlast its end")
	}
	s.Restart()
	auth := "Authorization: Bearer " + sessions[1].token
	channel, legacy := listen(t, sessions[0].channel), listen(t, sessions[0].ticket)
	legacy.wantLine("protocol solid-0.1")
	legacy.sub(folder, "ack")
	s.anon.put(folder+"1", plain, "", auth).Want(201)
	channel.wantActivity("Add", folder+"1")
	legacy.wantLine("pub " + folder)

	var issued struct {
		Token string `json:"access_token"`
	}
	s.anon.put("/idp/credentials", "application/json", `{"currentPassword": "secret", "newPassword": "another secret"}`, auth).Want(204)
	s.anon.post("/idp/credentials", "application/json", `{"email": "carol@example.org", "password": "another secret"}`).Want(200).Decode(&issued)
	s.anon.put(folder+"2", plain, "", "Authorization: Bearer "+issued.Token).Want(201)
	channel.wantClosed("subscribe again")
	legacy.wantClosed("subscribe again")
}

func TestATicketIsShortAndCannotBeChanged(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	for _, doc := range []string{s.url("private/doc"), s.url("private/" + strings.Repeat("long/", 300))} {
		url := s.alice.get(doc).Header.Get("Updates-Via")
		if len(url) > 1600 {
			t.Errorf("the header has %d bytes", len(url))
		}
		s.legacy(t, s.alice, doc).sub(doc, "ack")
		at := len(url) - 10
		changed := listen(t, url[:at]+map[bool]string{true: "B", false: "A"}[url[at] == 'A']+url[at+1:])
		changed.wantLine("protocol solid-0.1")
		if got := changed.next(); !strings.HasPrefix(got, "warning") {
			t.Errorf("got %q of a changed ticket", got)
		}
		changed.sub(doc, "error")
		// A stored ticket is no channel.
		s.anon.get(service + "/" + url[strings.LastIndexAny(url, ".=")+1:]).Want(404)
	}
}
