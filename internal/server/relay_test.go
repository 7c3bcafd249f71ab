package server_test

import (
	"net/http"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestPodOwnersAreTheRelaysMembers(t *testing.T) {
	s := servertest.Start(t, "--relay-writes", "members", "--relay-name", "Ours", "--rate-limit", "on", "--key-events-per-minute", "2")
	s.Do(t, servertest.Request{URL: "/relay", Header: http.Header{"Accept": {"application/nostr+json, */*"}}}).
		Want(http.StatusOK, `"name":"Ours"`, `"restricted_writes":true`)
	conn := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr+"/relay"))
	defer conn.Close()
	alice := testkit.NewKey(t)
	note := alice.Sign(t, nostr.Event{Kind: 1})
	testkit.WantError(t, conn.Publish(t.Context(), note), "restricted:")

	s.SignUp(t, "alice", &alice)
	testkit.WantError(t, conn.Publish(t.Context(), note), "")
	vanish := alice.Sign(t, nostr.Event{Kind: 62, Tags: nostr.Tags{{"relay", s.URL}}})
	testkit.WantError(t, conn.Publish(t.Context(), vanish), "")
	if left := testkit.Must(conn.Query(t.Context(), nostr.Filter{Kinds: []int{1}})); len(left) != 0 {
		t.Errorf("a request to vanish that names the server left %v", left)
	}
	testkit.WantError(t, conn.Publish(t.Context(), alice.Sign(t, nostr.Event{Kind: 7})), "--key-events-per-minute")
}

func TestTheServerRunsTheRelaysJobs(t *testing.T) {
	s, stranger := servertest.Start(t, "--retain-age", "1h"), testkit.NewKey(t)
	s.Publish(t, stranger.Sign(t, nostr.Event{Kind: 1, CreatedAt: nostr.Now() - 2*3600}))
	s.Restart() // Old events are removed at the start, and then only once a minute.
	conn := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr+"/relay"))
	defer conn.Close()
	testkit.Eventually(t, "the old event was removed", func() bool {
		return len(testkit.Must(conn.Query(t.Context(), nostr.Filter{Kinds: []int{1}}))) == 0
	})
}
