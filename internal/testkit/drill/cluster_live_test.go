//go:build drill

package drill

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"slices"
	"strings"
	"sync"
	"testing"

	"github.com/coder/websocket"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func contextWithTimeout(t *testing.T) context.Context {
	ctx, cancel := context.WithTimeout(t.Context(), waitLimit)
	t.Cleanup(cancel)
	return ctx
}

// relays returns a connection to each node.
func (c *cluster) relays(t *testing.T) (conns []*relayclient.Conn) {
	t.Helper()
	var visited nodeRecorder
	for range c.nodes {
		conn := testkit.Must(relayclient.DialWith(t.Context(), "ws://"+c.front.Addr, &visited))
		t.Cleanup(conn.Close)
		conns = append(conns, conn)
	}
	visited.wantAll(t)
	return conns
}

// publishConcurrently spreads the events over the connections.
func publishConcurrently(t *testing.T, conns []*relayclient.Conn, events []*nostr.Event) {
	ctx := contextWithTimeout(t)
	var publishing sync.WaitGroup
	for i, e := range events {
		publishing.Go(func() {
			if err := conns[i%len(conns)].Publish(ctx, e); err != nil {
				t.Error(err)
			}
		})
	}
	publishing.Wait()
}

func (c *cluster) eventsAreDeliveredOnce(t *testing.T) {
	ctx, key, conns := contextWithTimeout(t), testkit.NewKey(t), c.relays(t)
	var subs []*relayclient.Subscription
	for _, conn := range c.relays(t) {
		sub := testkit.Must(conn.Subscribe(ctx, nostr.Filter{Authors: []string{key.Hex()}}))
		if _, err := sub.Next(ctx); !errors.Is(err, relayclient.ErrEndOfStored) {
			t.Fatal(err)
		}
		subs = append(subs, sub)
	}
	var events []*nostr.Event
	var want []string
	for i := range 30 {
		e := key.Sign(t, nostr.Event{Kind: []int{1, 20001}[i%2], Content: strings.Repeat("x", 1000*i)})
		events, want = append(events, e), append(want, e.ID)
	}
	publishConcurrently(t, conns, events)
	last := key.Sign(t, nostr.Event{Kind: 1, Content: "last"})
	testkit.WantError(t, conns[0].Publish(ctx, last), "")
	slices.Sort(want)
	for _, sub := range subs {
		var got []string
		for e := testkit.Must(sub.Next(ctx)); e.ID != last.ID; e = testkit.Must(sub.Next(ctx)) {
			got = append(got, e.ID)
		}
		if slices.Sort(got); !slices.Equal(got, want) {
			t.Errorf("received %.8s, want %.8s", got, want)
		}
	}
}

func (c *cluster) theRightVersionIsLeft(t *testing.T) {
	conns := c.relays(t)
	for _, kind := range []int{0, 10002, 30023} {
		key := testkit.NewKey(t)
		var versions []*nostr.Event
		for i := range 24 {
			versions = append(versions, key.Sign(t, nostr.Event{Kind: kind, CreatedAt: nostr.Timestamp(1000 + i*7%4), Content: fmt.Sprint(i), Tags: nostr.Tags{{"d", "one"}}}))
		}
		publishConcurrently(t, conns, versions)
		right := versions[0]
		for _, e := range versions {
			if e.CreatedAt > right.CreatedAt || e.CreatedAt == right.CreatedAt && e.ID < right.ID {
				right = e
			}
		}
		for _, conn := range conns {
			if left, err := conn.Query(contextWithTimeout(t), nostr.Filter{Authors: []string{key.Hex()}}); err != nil || len(left) != 1 || left[0].ID != right.ID {
				t.Errorf("left are %v (%v), and not %v", left, err, right)
			}
		}
	}
}

func (c *cluster) changesAreDeliveredOnce(t *testing.T) {
	ctx, key := contextWithTimeout(t), testkit.NewKey(t)
	folder := c.front.SignUp(t, "heard", &key).Pod + "private/"
	var channel struct{ ID string }
	c.front.Do(t, servertest.Request{Method: http.MethodPost, URL: "/.notifications/WebSocketChannel2023", Key: &key, Type: "application/ld+json",
		Body: `{"@context": "https://www.w3.org/ns/solid/notification/v1", "type": "WebSocketChannel2023", "topic": "` + folder + `"}`}).
		Want(http.StatusOK).Decode(&channel)
	var visited nodeRecorder
	var sockets []*websocket.Conn
	for range c.nodes {
		url := strings.Replace(channel.ID, publicURL, "ws://"+c.front.Addr, 1)
		conn, _, err := websocket.Dial(ctx, url, &websocket.DialOptions{HTTPClient: &http.Client{Transport: &visited}, Host: "drill.localhost"}) //nolint:bodyclose // Dial does.
		testkit.WantError(t, err, "")
		defer func() { _ = conn.CloseNow() }()
		sockets = append(sockets, conn)
	}
	visited.wantAll(t)

	written := 0
	c.wantOnEveryNode(t, http.StatusCreated, func() servertest.Request {
		written++
		return servertest.Request{Method: http.MethodPut, URL: fmt.Sprint(folder, written), Key: &key, Type: "text/plain"}
	})
	for _, conn := range sockets {
		for i := range written {
			_, message, err := conn.Read(ctx)
			testkit.WantError(t, err, "")
			wantText(t, string(message), `"Add"`, fmt.Sprint(`"`, folder, i+1, `"`))
		}
	}
	c.front.Do(t, servertest.Request{Method: http.MethodDelete, URL: channel.ID}).Want(http.StatusNoContent)
	for _, conn := range sockets {
		_, _, err := conn.Read(ctx)
		testkit.WantError(t, err, "the channel has ended")
	}
}
