//go:build drill

package drill

import (
	"context"
	"errors"
	"net/http"
	"regexp"
	"strings"
	"sync"
	"syscall"
	"testing"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const databaseDown = "error: the relay cannot reach its database"

// retryable matches the refusals that a client may see during a failure, which tell it to
// try again. When a node dies, nginx may also repeat a PUT or a DELETE on the next node,
// which finds its token already used.
var retryable = regexp.MustCompile(`(?s): 502 Bad Gateway|: 503 .*cannot reach its storage|^(PUT|DELETE) .*: 401 .*was used before|` + databaseDown)

// keepRetrying repeats work until stop is called, like a client that reconnects.
func keepRetrying(t *testing.T, work func(context.Context) error) (stop func()) {
	ctx, cancel := context.WithCancel(t.Context())
	var working sync.WaitGroup
	working.Go(func() {
		for ; ctx.Err() == nil; time.Sleep(20 * time.Millisecond) {
			if err, isRefusal := errors.AsType[refusedError](work(ctx)); isRefusal && !retryable.MatchString(err.Error()) {
				t.Error(err)
			}
		}
	})
	stop = func() { cancel(); working.Wait() }
	t.Cleanup(stop)
	return stop
}

// follower subscribes again only when its connection ends, as real clients do.
type follower struct{ seen sync.Map }

func (f *follower) follow(ctx context.Context, s server) error {
	conn, err := relayclient.Dial(ctx, "ws://"+s.Addr)
	if err != nil {
		return err
	}
	defer conn.Close()
	sub, err := conn.Subscribe(ctx, nostr.Filter{Kinds: []int{1}, Limit: 5000})
	for once := map[string]bool{}; err == nil; {
		var e *nostr.Event
		switch e, err = sub.Next(ctx); {
		case errors.Is(err, relayclient.ErrEndOfStored):
			err = nil
		case err != nil:
		case once[e.ID]:
			return refusedError{errors.New("an event came twice on one subscription")}
		default:
			once[e.ID] = true
			f.seen.Store(e.ID, true)
		}
	}
	return err
}

func TestAClusterOutlivesItsNodesAndItsDatabase(t *testing.T) {
	t.Parallel()
	c := startCluster(t)
	users := signUpUsers(t, c.front, 4)
	var followers [len(c.nodes)]follower
	for i, node := range c.nodes {
		keepRetrying(t, func(ctx context.Context) error { return followers[i].follow(ctx, node) })
	}
	var stops []func()
	for _, u := range users {
		stops = append(stops, keepRetrying(t, func(ctx context.Context) error { return u.work(ctx, c.front, 0) }))
	}
	awaitWrites(t, c.front, users, 50)

	for i := range c.nodes {
		if c.nodes[i].stop(t, syscall.SIGKILL) != -1 {
			t.Fatal("a node had ended by itself")
		}
		awaitWrites(t, c.front, users, 30)
		c.awaitJobs(t, i)
		c.startNode(t, i, c.nodes[i].Addr)
		awaitWrites(t, c.front, users, 30)
	}
	for _, halt := range []func(){c.postgres.Stop, c.postgres.Crash} {
		c.withoutDatabase(t, halt)
		awaitWrites(t, c.front, users, 50)
	}

	for _, stop := range stops {
		stop()
	}
	for _, node := range c.nodes {
		wantKept(t, node, snapshotAcked(users))
	}
	for _, u := range users {
		for _, id := range u.events {
			for i := range followers {
				c.front.await(t, "every subscriber has every event", func() bool { _, seen := followers[i].seen.Load(id); return seen })
			}
		}
	}
	wantText(t, runIn(t, "", c.env, binary, "check", "--data", t.TempDir(), "--database", c.postgres.URL, "--blobs", c.blobs), "faults 0")
	t.Logf("%d acknowledged writes outlived 3 nodes and 2 stops of PostgreSQL", acknowledged(users))
}

// awaitJobs waits until exactly one of the surviving nodes runs the background jobs.
func (c *cluster) awaitJobs(t *testing.T, dead int) {
	t.Helper()
	c.front.await(t, "one node runs the jobs", func() bool {
		holders := 0
		for i, node := range c.nodes {
			if i != dead && strings.Contains(node.outputText(), "runs the background jobs") {
				holders++
			}
		}
		return holders == 1
	})
}

// withoutDatabase halts PostgreSQL and checks that each node reports the outage. It then
// starts PostgreSQL again, and checks that each node works as soon as it reports ready.
func (c *cluster) withoutDatabase(t *testing.T, halt func()) {
	t.Helper()
	ctx, key, ready := contextWithTimeout(t), testkit.NewKey(t), servertest.Request{URL: "/readyz"}
	var publishers, subscribers []*relayclient.Conn
	for _, node := range c.nodes {
		node.Do(t, ready).Want(http.StatusOK)
		publisher, subscriber := testkit.Must(relayclient.Dial(ctx, "ws://"+node.Addr)), testkit.Must(relayclient.Dial(ctx, "ws://"+node.Addr))
		defer publisher.Close()
		defer subscriber.Close()
		_, err := testkit.Must(subscriber.Subscribe(ctx, nostr.Filter{Kinds: []int{7}})).Next(ctx)
		testkit.WantError(t, err, relayclient.ErrEndOfStored.Error())
		publishers, subscribers = append(publishers, publisher), append(subscribers, subscriber)
	}
	halt()
	for i, node := range c.nodes {
		node.Do(t, ready).Want(http.StatusServiceUnavailable)
		node.Do(t, servertest.Request{URL: "/healthz"}).Want(http.StatusOK)
		node.Do(t, servertest.Request{URL: "/user0/profile/card"}).Want(http.StatusServiceUnavailable, "cannot reach its storage")
		node.await(t, "it closes its subscriptions", func() bool { return subscribers[i].Err() != nil })
		testkit.WantError(t, subscribers[i].Err(), "subscribe again")
		for _, kind := range []int{7, 20001} {
			testkit.WantError(t, publishers[i].Publish(ctx, key.Sign(t, nostr.Event{Kind: kind})), databaseDown)
		}
		_, err := publishers[i].Query(ctx, nostr.Filter{Kinds: []int{7}})
		testkit.WantError(t, err, databaseDown)
		_, err = relayclient.Dial(ctx, "ws://"+node.Addr)
		testkit.WantError(t, err, "503")
	}
	testkit.WantError(t, c.postgres.Start(), "")
	for i, node := range c.nodes {
		node.await(t, "it is ready", func() bool { return node.Do(t, ready).Status == http.StatusOK })
		testkit.WantError(t, publishers[i].Publish(ctx, key.Sign(t, nostr.Event{Kind: 6, Content: node.Addr})), "")
		node.Do(t, servertest.Request{URL: "/user0/profile/card"}).Want(http.StatusOK)
	}
}
