package server_test

import (
	"context"
	"errors"
	"fmt"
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

// liveFeed is a subscription that is past its stored events.
type liveFeed struct {
	t   *testing.T
	sub *relayclient.Subscription
}

func subscribeLive(t *testing.T, s *servertest.Server, filter nostr.Filter) liveFeed {
	t.Helper()
	conn := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr))
	t.Cleanup(conn.Close)
	f := liveFeed{t, testkit.Must(conn.Subscribe(t.Context(), filter))}
	for {
		if _, err := f.next(); errors.Is(err, relayclient.ErrEndOfStored) {
			return f
		} else if err != nil {
			t.Fatal(err)
		}
	}
}

func (f liveFeed) next() (*nostr.Event, error) {
	ctx, cancel := context.WithTimeout(f.t.Context(), time.Minute)
	defer cancel()
	return f.sub.Next(ctx)
}

func (f liveFeed) want(e *nostr.Event) {
	f.t.Helper()
	if got, err := f.next(); err != nil || got.ID != e.ID {
		f.t.Fatalf("got %v, %v; want %v", got, err, e)
	}
}

func awaitAnswer(t *testing.T, s *servertest.Server, url, phrase string) {
	t.Helper()
	testkit.EventuallyWithin(t, time.Minute, url+" answers with "+phrase, func() bool {
		r := s.Do(t, servertest.Request{URL: url})
		return r.Status == http.StatusOK && strings.Contains(r.Body, phrase)
	})
}

func TestANodeThatLosesNotificationsEndsItsSubscriptions(t *testing.T) {
	testkit.NeedPostgres(t)
	t.Parallel()
	one, alice := servertest.Start(t), testkit.NewKey(t)
	other := one.Node(t)
	near, far := subscribeLive(t, one, nostr.Filter{}), subscribeLive(t, other.Server, nostr.Filter{})
	publisher := testkit.Must(relayclient.Dial(t.Context(), "ws://"+other.Addr))
	defer publisher.Close()

	other.DropListenConnection(t)
	_, err := far.next()
	testkit.WantError(t, err, "subscribe again")
	meanwhile := alice.Sign(t, nostr.Event{Kind: 1, Content: "meanwhile"})
	testkit.WantError(t, publisher.Publish(t.Context(), meanwhile), "")
	near.want(meanwhile)

	awaitAnswer(t, other.Server, "/readyz", "")
	far = subscribeLive(t, other.Server, nostr.Filter{Kinds: []int{20001}})
	later := alice.Sign(t, nostr.Event{Kind: 20001})
	one.Publish(t, later)
	near.want(later)
	far.want(later)
}

func TestAnotherNodeTakesOverTheBackgroundJobs(t *testing.T) {
	testkit.NeedPostgres(t)
	t.Parallel()
	source, alice, bob := servertest.Start(t), testkit.NewKey(t), testkit.NewKey(t)
	profile := func(key *testkit.Key, version int) *nostr.Event {
		return key.Sign(t, nostr.Event{CreatedAt: nostr.Timestamp(1000 + version), Content: fmt.Sprintf(`{"name":"version %d"}`, version)})
	}
	first := startIndexer(t, source)
	card := first.SignUp(t, "alice", &alice).WebID.Document()
	first.Do(t, servertest.Request{Method: http.MethodPost, URL: "/.account/api/profile/follow", Key: &alice}).Want(http.StatusNoContent)
	// The copied profile shows that the first node runs the jobs before the second starts.
	first.Publish(t, profile(&alice, 0))
	awaitAnswer(t, first, card, "version 0")

	// A key that the second node fetches is kept current by the first.
	second := first.Node(t)
	source.Publish(t, profile(&bob, 1))
	second.Do(t, servertest.Request{URL: didresolver.Path + bob.Hex()}).Want(http.StatusOK, "version 1")
	feed := subscribeLive(t, second.Server, nostr.Filter{Authors: []string{bob.Hex()}})
	update := profile(&bob, 2)
	source.Publish(t, update)
	feed.want(update)
	second.Publish(t, profile(&alice, 3))
	awaitAnswer(t, first, card, "version 3")

	first.Stop()
	update = profile(&bob, 4)
	source.Publish(t, update)
	feed.want(update)
	source.Publish(t, profile(&alice, 5))
	awaitAnswer(t, second.Server, card, "version 5")
}
