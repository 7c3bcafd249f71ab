package relay

import (
	"context"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// twoNodes starts two nodes of one relay, which share a database and the first node's
// URL. The options in own apply only to the second.
func twoNodes(t *testing.T, both []option, own ...option) (one, other *testRelay) {
	t.Helper()
	testkit.NeedPostgres(t)
	dir := t.TempDir()
	one = startOn(t, testkit.OpenStoreIn(t, dir), both...)
	sameURL := func(o *Options) { o.URL = one.opts.URL }
	return one, startOn(t, testkit.OpenStoreIn(t, dir), slices.Concat(both, own, []option{sameURL})...)
}

// deliveredByAllNodes is like delivered, but first waits until the client's node has
// received every event that any node has acknowledged.
func (c *client) deliveredByAllNodes() map[string][]string {
	c.t.Helper()
	must(c.t, c.testRelay.db.CatchUp(c.t.Context()))
	return c.delivered()
}

// hookedPeers is hookedStore for a shared database.
type hookedPeers struct {
	events.Peers
	afterPublish, beforeAnnouncement func()
}

func (h hookedPeers) Publish(ctx context.Context, e *nostr.Event) error {
	defer run(h.afterPublish)
	return h.Peers.Publish(ctx, e)
}

func (h hookedPeers) Listen(l events.Listener) (stop func()) {
	event, rules := l.Event, l.Rules
	l.Event = func(r events.Record) { run(h.beforeAnnouncement); event(r) }
	l.Rules = func() { run(h.beforeAnnouncement); rules() }
	return h.Peers.Listen(l)
}

// lagging returns an option that holds back a node's announcements until resume is
// called. The test must call it.
func lagging() (lag option, resume func()) {
	resumed := make(chan struct{})
	return func(o *Options) {
			o.Peers = hookedPeers{Peers: o.Peers, beforeAnnouncement: func() { awaitResume(resumed) }}
		},
		sync.OnceFunc(func() { close(resumed) })
}

func TestEveryNodeDeliversEachEventOnceAndInOneOrder(t *testing.T) {
	one, other := twoNodes(t, nil)
	near, far, alice := one.connect(), other.connect(), newUser(t)
	near.subscribe("s", `{}`)
	far.subscribe("s", `{}`)
	large := strings.Repeat("é", 100_000)
	sent := []*nostr.Event{alice.event(1, large), alice.event(20001, large), alice.event(0, "{}"), alice.event(20001, "")}
	publishers := []*client{one.connect(), other.connect()}
	for i, e := range sent {
		publishers[i%2].publish(e)
	}
	publishers[1].publishExpecting(sent[0], true, "duplicate:")
	wantIDs(t, near.deliveredByAllNodes()["s"], sent...)
	wantIDs(t, far.deliveredByAllNodes()["s"], sent...)

	const burst = 100
	for i := range burst {
		publishers[i%2].send("EVENT", alice.event(1, fmt.Sprint(i)))
	}
	for i := range burst {
		publishers[i%2].expectOK(true, "")
	}
	got := near.deliveredByAllNodes()["s"]
	if !slices.Equal(got, far.deliveredByAllNodes()["s"]) || len(slices.Compact(slices.Sorted(slices.Values(got)))) != burst || len(got) != burst {
		t.Errorf("the nodes delivered different events, or not %d: %.8s", burst, got)
	}
}

func TestAnEventThatIsFoundBeforeItIsAnnouncedArrivesOnce(t *testing.T) {
	lag, resume := lagging()
	defer resume()
	one, other := twoNodes(t, nil, lag)
	alice, publisher, listener := newUser(t), one.connect(), other.connect()
	found, missed := alice.event(1, "found"), alice.event(1, "missed")
	publisher.publish(found)
	wantIDs(t, listener.subscribe("s", `{}`), found)
	publisher.publish(missed)
	resume()
	wantIDs(t, listener.deliveredByAllNodes()["s"], missed)
	must(t, other.hub.ForgetSent(func() error { return other.db.CatchUp(t.Context()) }))
	must(t, other.hub.ForgetSent(func() error { return fmt.Errorf("a subscription still remembers its stored events") }))
}

func TestPrivateKindsStayPrivateOnOtherNodes(t *testing.T) {
	one, other := twoNodes(t, nil)
	alice, bob := newUser(t), newUser(t)
	stranger, bystander, recipient := other.connect(), other.connect(newUser(t)), other.connect(bob)
	for _, c := range []*client{stranger, bystander, recipient} {
		c.subscribe("s", `{}`)
	}
	to := nostr.Tag{"p", bob.Hex()}
	sent := []*nostr.Event{alice.event(4, "", to), alice.event(1059, "", to), alice.event(1, "", to), alice.event(21059, "", to)}
	for _, e := range sent {
		one.connect().publish(e)
	}
	wantIDs(t, stranger.deliveredByAllNodes()["s"], sent[2])
	wantIDs(t, bystander.deliveredByAllNodes()["s"], sent[2])
	wantIDs(t, recipient.deliveredByAllNodes()["s"], sent...)
}

func TestASignersAnswerReachesItsListenerThroughAnyNode(t *testing.T) {
	one, other := twoNodes(t, []option{func(o *Options) { o.Policy.MembersOnly = true }})
	app, signer, c := newUser(t), newUser(t), other.connect()
	answer := func(content string) *nostr.Event {
		return signer.event(nostr.KindNostrConnect, content, nostr.Tag{"p", app.Hex()})
	}
	c.publishExpecting(answer("early"), false, "restricted:")
	messages, stop := one.Listen(app.Public)
	awaited := answer("awaited")
	c.publish(awaited)
	c.publishExpecting(signer.event(20001, "", nostr.Tag{"p", app.Hex()}), false, "restricted:")
	must(t, one.db.CatchUp(t.Context()))
	if len(messages) != 1 || (<-messages).ID != awaited.ID {
		t.Error("the listener did not get just the answer")
	}

	c.subscribe("s", `{"#p":["`+signer.Hex()+`"]}`)
	question := app.event(nostr.KindNostrConnect, "", nostr.Tag{"p", signer.Hex()})
	must(t, one.Add(t.Context(), question))
	wantIDs(t, c.deliveredByAllNodes()["s"], question)

	// A node that missed the inbox's first announcement learns of it when the lease is
	// renewed.
	other.listeners.mu.Lock()
	clear(other.listeners.leases)
	other.listeners.mu.Unlock()
	must(t, one.renewInboxes(t.Context()))
	c.publish(answer("renewed"))
	stop()
	testkit.Eventually(t, "the wait was over", func() bool {
		c.send("EVENT", answer("late"))
		return matchesReason(c.expect("OK").text(3), "restricted:")
	})
}

func TestListsApplyOnANodeBeforeTheirAnnouncementArrives(t *testing.T) {
	lag, resume := lagging()
	defer resume()
	admin, alice := newUser(t), newUser(t)
	one, other := twoNodes(t, []option{withAdmin(admin), func(o *Options) { o.Policy.MembersOnly = true }}, lag)
	c := other.connect()
	c.publishExpecting(alice.event(1, ""), false, "restricted:")
	one.mustCall(admin, "allowpubkey", alice.Hex())
	one.mustCall(admin, "disallowkind", 20001)
	c.publishExpecting(alice.event(20001, ""), false, "blocked: kind")
	c.publish(alice.event(1, ""))
	one.mustCall(admin, "banpubkey", alice.Hex())
	c.publishExpecting(alice.event(20002, ""), false, "blocked: banned")
	one.mustCall(admin, "changerelayname", "Ours")
	if name := other.info().Name; name != "Ours" {
		t.Errorf("the name is %q", name)
	}
	one.mustCall(admin, "unbanpubkey", alice.Hex())
	other.wantResult(`[]`, admin, "listbannedpubkeys")
	one.mustCall(admin, "blockip", "127.0.0.1")
	if _, err := other.dial(); err == nil || !strings.Contains(err.Error(), "403") {
		t.Errorf("a blocked address connects: %v", err)
	}
}

func TestABlockedAddressIsDroppedFromOtherNodes(t *testing.T) {
	admin := newUser(t)
	one, other := twoNodes(t, []option{withAdmin(admin)})
	c := other.connect()
	one.mustCall(admin, "blockip", "127.0.0.1")
	if _, err := c.tryRead(); err == nil || !strings.Contains(err.Error(), "blocked your address") {
		t.Errorf("the connection gave %v", err)
	}
}

func TestAManagementTokenIsSpentOnEveryNode(t *testing.T) {
	admin := newUser(t)
	one, other := twoNodes(t, []option{withAdmin(admin)})
	const body = `{"method":"supportedmethods","params":[]}`
	token := one.token(admin, body)
	if res, text := one.post(body, token); res.StatusCode != http.StatusOK {
		t.Fatalf("the first use: %s %s", res.Status, text)
	}
	if res, text := other.post(body, token); res.StatusCode != http.StatusUnauthorized || !strings.Contains(text, "has been used") {
		t.Errorf("the second use: %s %s", res.Status, text)
	}
}

func TestAJobRunsOnOneNodeAtATime(t *testing.T) {
	one, other := twoNodes(t, nil)
	runs := 0
	second := other.onOneNode("job", func(context.Context) error { runs++; return nil })
	must(t, one.onOneNode("job", second)(t.Context()))
	if runs != 0 {
		t.Error("both nodes were at it")
	}
	testkit.Eventually(t, "the other node ran the job", func() bool { return second(t.Context()) == nil && runs > 0 })
}
