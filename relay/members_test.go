package relay_test

import (
	"net/http"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestRevokingAKeyEndsItsMembershipOnAnOpenConnection(t *testing.T) {
	s, alice, stranger := servertest.Start(t, "--relay-writes", "members"), testkit.NewKey(t), testkit.NewKey(t)
	s.SignUp(t, "alice", &alice)
	conn := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr+"/relay"))
	defer conn.Close()
	publish := func(content, refusal string) {
		t.Helper()
		toAlice := nostr.Tags{{"p", alice.Hex()}}
		for _, e := range []*nostr.Event{
			alice.Sign(t, nostr.Event{Kind: 1, Content: content}),
			alice.Sign(t, nostr.Event{Kind: 20001, Content: content}),
			stranger.Sign(t, nostr.Event{Kind: 1059, Content: content, Tags: toAlice}),
			stranger.Sign(t, nostr.Event{Kind: 21059, Content: content, Tags: toAlice}),
		} {
			testkit.WantError(t, conn.Publish(t.Context(), e), refusal)
		}
	}
	publish("before", "")
	post := func(route, body string) {
		t.Helper()
		s.Do(t, servertest.Request{Method: http.MethodPost, URL: "/.account/api/" + route, Body: body, Key: &alice}).Want(http.StatusNoContent)
	}
	post("password", `{"email": "alice@example.org", "newPassword": "correct horse"}`)
	post("keys/revoke", `{"key": "`+alice.Hex()+`"}`)
	publish("after", "restricted:")
}
