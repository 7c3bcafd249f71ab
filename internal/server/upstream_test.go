package server_test

import (
	"context"
	"errors"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func startIndexer(t *testing.T, source *servertest.Server, flags ...string) *servertest.Server {
	t.Helper()
	return servertest.Start(t, append(flags, "--upstream", "ws://"+source.Addr, "--upstream-timeout", "1m")...)
}

func TestTheResolverFetchesAnUnknownKeyUpstream(t *testing.T) {
	source, alice, bob := servertest.Start(t), testkit.NewKey(t), testkit.NewKey(t)
	source.Publish(t, alice.Sign(t, nostr.Event{Kind: 0, Content: `{"name":"Alice upstream"}`}))
	source.Publish(t, alice.Sign(t, nostr.Event{Kind: 3, Tags: nostr.Tags{{"p", bob.Hex()}}}))
	source.Publish(t, alice.Sign(t, nostr.Event{Kind: 10002, Tags: nostr.Tags{{"r", "wss://relay.example.org"}}}))
	document := servertest.Request{URL: didresolver.Path + alice.Hex() + ".json"}

	s := startIndexer(t, source, "--relay-writes", "members")
	s.Do(t, document).Want(http.StatusOK, "Alice upstream", bob.DID(), "wss://relay.example.org")

	// Without its upstream it still answers, with what it has.
	source.Stop()
	s.Restart()
	s.Do(t, document).Want(http.StatusOK, "Alice upstream")
	s.Do(t, servertest.Request{URL: didresolver.Path + bob.Hex() + ".json"}).Want(http.StatusOK, bob.DID())
}

func TestUpstreamEventsKeepToTheLimits(t *testing.T) {
	source, alice, bob := servertest.Start(t, "--max-event-lead", "0"), testkit.NewKey(t), testkit.NewKey(t)
	source.Publish(t, alice.Sign(t, nostr.Event{Kind: 0, CreatedAt: nostr.Now() + 86400, Content: `{"name":"unwanted"}`}))
	source.Publish(t, alice.Sign(t, nostr.Event{Kind: 10002, Tags: nostr.Tags{{"r", "wss://unwanted.example.org"}}, Content: strings.Repeat("x", 2000)}))
	source.Publish(t, alice.Sign(t, nostr.Event{Kind: 3, Tags: nostr.Tags{{"p", bob.Hex()}}}))

	s := startIndexer(t, source, "--max-message", "2000")
	document := s.Do(t, servertest.Request{URL: didresolver.Path + alice.Hex() + ".json"}).Want(http.StatusOK, bob.DID())
	if strings.Contains(document.Body, "unwanted") {
		t.Errorf("an event that is too large or too early was stored:\n%s", document.Body)
	}
}

func TestAMembersUpdateUpstreamReachesSubscribers(t *testing.T) {
	source, alice := servertest.Start(t), testkit.NewKey(t)
	s := startIndexer(t, source)
	s.SignUp(t, "alice", &alice)
	s.Restart() // The indexer reads the members at the start, and then only periodically.

	ctx, cancel := context.WithTimeout(t.Context(), time.Minute)
	defer cancel()
	conn := testkit.Must(relayclient.Dial(ctx, "ws://"+s.Addr))
	defer conn.Close()
	sub := testkit.Must(conn.Subscribe(ctx, nostr.Filter{Authors: []string{alice.Hex()}}))
	if _, err := sub.Next(ctx); !errors.Is(err, relayclient.ErrEndOfStored) {
		t.Fatalf("before the update: %v", err)
	}
	update := alice.Sign(t, nostr.Event{Kind: 0, Content: `{"name":"Alice"}`})
	source.Publish(t, update)
	if got, err := sub.Next(ctx); err != nil || got.ID != update.ID {
		t.Errorf("got %v, error %v", got, err)
	}
}
