package pod_test

import (
	"context"
	"encoding/json"
	"fmt"
	"net/http"
	"net/http/httptest"
	"strings"
	"sync/atomic"
	"testing"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// busyGroups includes everyone, once it has failed a number of times.
type busyGroups struct{ failures atomic.Int64 }

func (g *busyGroups) Includes(_, _ context.Context, _ string, _ []string) (own, member bool, err error) {
	if g.failures.Add(-1) >= 0 {
		return true, false, fetch.ErrBusy
	}
	return true, true, nil
}

func TestANotificationThatCannotBeCheckedIsNotDropped(t *testing.T) {
	t.Parallel()
	const bob, topic = "https://bob.example/#me", barePod + "doc"
	for _, legacy := range []bool{false, true} {
		t.Run(fmt.Sprint("legacy=", legacy), func(t *testing.T) {
			t.Parallel()
			h, groups := newHost(t), &busyGroups{}
			h.SetGroups(groups)
			h.put(t, "doc.acl", prefixes+rule("acl:agent <"+bareOwner+">", "accessTo", "doc", "Write")+rule("acl:agentGroup <urn:team>", "accessTo", "doc", "Read"))
			h.put(t, "doc", "")
			server := httptest.NewServer(h)
			t.Cleanup(server.Close)
			connect := func(url string, protocols ...string) listener {
				return listen(t, strings.Replace(url, "wss://pods.example", server.URL, 1), protocols...)
			}

			var l listener
			if legacy {
				l = connect(h.do(http.MethodGet, topic, "", "Agent", bob).Header().Get("Updates-Via"), "solid-0.1")
				l.wantLine("protocol solid-0.1")
				groups.failures.Store(1000)
				if answer := l.sub(topic, "error"); strings.Contains(answer, "not public") {
					t.Errorf("an unchecked subscription gets %q", answer)
				}
				groups.failures.Store(0)
				l.sub(topic, "ack")
			} else {
				var c channel
				request := fmt.Sprintf(`{"@context": %q, "type": "WebSocketChannel2023", "topic": %q}`, notificationContext, topic)
				answer := h.do(http.MethodPost, bareOrigin+service, request, "Agent", bob, "Content-Type", jsonLD)
				testkit.WantError(t, json.Unmarshal(answer.Body.Bytes(), &c), "")
				l = connect(c.ReceiveFrom)
			}

			groups.failures.Store(4)
			h.put(t, "doc", "# held back")
			if message := l.next(); !strings.Contains(message, topic) || groups.failures.Load() >= 0 {
				t.Fatalf("got %q with %d failures to come", message, groups.failures.Load())
			}
			groups.failures.Store(1000)
			h.put(t, "doc", "# never checked")
			if message, err := l.read(); websocket.CloseStatus(err) != websocket.StatusTryAgainLater {
				t.Errorf("got %q, %v", message, err)
			}
		})
	}
}
