package server_test

import (
	"bufio"
	"fmt"
	"io"
	"net"
	"net/http"
	"strings"
	"testing"
	"time"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

const (
	rawProbe = "GET /healthz HTTP/1.1\r\nHost: x\r\n\r\n"
	// rawUnfinished gets a 100 once its handler waits for the body.
	rawUnfinished = "POST /.pods HTTP/1.1\r\nHost: x\r\nContent-Type: application/json\r\nExpect: 100-continue\r\nContent-Length: 9\r\n\r\n"
)

// rawSend opens a connection that lasts as long as the test.
func rawSend(t *testing.T, s *servertest.Server, text string) net.Conn {
	t.Helper()
	conn := testkit.Must(net.Dial("tcp", s.Addr))
	t.Cleanup(func() { conn.Close() })
	testkit.WantError(t, conn.SetDeadline(time.Now().Add(30*time.Second)), "")
	testkit.Must(io.WriteString(conn, text))
	return conn
}

// rawAnswer reads a response, and returns its status, whether it has a Retry-After, and its
// body.
func rawAnswer(t *testing.T, conn net.Conn) string {
	t.Helper()
	response, err := http.ReadResponse(bufio.NewReader(conn), nil)
	if err != nil {
		t.Fatal(err)
	}
	defer response.Body.Close()
	body, _ := io.ReadAll(response.Body)
	return fmt.Sprintf("%d retry=%t %s", response.StatusCode, response.Header.Get("Retry-After") != "", body)
}

func TestLimitsCountTheForwardedClientAndAWebSocketIsNoRequest(t *testing.T) {
	s := servertest.Start(t, "--rate-limit", "on", "--trusted-proxy", "127.0.0.1", "--sockets-per-address", "1", "--requests-per-address", "1")
	from := func(client, request string) string {
		return rawAnswer(t, rawSend(t, s, strings.Replace(request, "Host:", "X-Forwarded-For: "+client+"\r\nHost:", 1)))[:3]
	}
	relay := testkit.Must(relayclient.Dial(t.Context(), "ws://"+s.Addr))
	defer relay.Close()
	if got := from("192.0.2.1", rawUnfinished) + from("192.0.2.1", rawProbe) + from("192.0.2.2", rawProbe) + from("127.0.0.1", rawProbe); got != "100429200200" {
		t.Errorf("the answers were %s", got)
	}
}
