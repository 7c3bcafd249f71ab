//go:build drill

package drill

import (
	"bufio"
	"context"
	"encoding/json"
	"fmt"
	"io"
	"net"
	"net/http"
	"net/http/httptest"
	"strconv"
	"strings"
	"time"

	"github.com/coder/websocket"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

type request = servertest.Request

const (
	plain    = "text/plain"
	turtle   = "text/turtle"
	jsonLD   = "application/ld+json"
	nTriples = "application/n-triples"
	sparql   = "application/sparql-update"
)

// clientAt returns a client that connects from 127.0.0.<host>, without keep-alive.
func clientAt(host byte) *http.Client {
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, host)}}
	return &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true, ExpectContinueTimeout: waitLimit}}
}

// An httpError is a response other than a success.
type httpError struct {
	status int
	// detail is the problem document's detail, or the whole of any other body.
	detail  string
	setting string
}

func (e *httpError) Error() string {
	return fmt.Sprintf("%d %s", e.status, fault.Sentence(e.detail, e.setting))
}

// responseError returns nil for a success, and an *httpError for a well-formed refusal.
func responseError(r servertest.Response) error {
	switch busy := r.Status == http.StatusTooManyRequests || r.Status == http.StatusServiceUnavailable; {
	case r.Status < http.StatusMultipleChoices:
		return nil
	case busy && r.Header.Get("Retry-After") == "":
		return fmt.Errorf("no Retry-After in a %d", r.Status)
	case r.Header.Get("Content-Type") != problem.MediaType:
		return &httpError{status: r.Status, detail: r.Body}
	}
	var document problem.Error
	if err := json.Unmarshal([]byte(r.Body), &document); err != nil {
		return fmt.Errorf("a bad problem document in a %d: %w: %s", r.Status, err, r.Body)
	}
	return &httpError{status: r.Status, detail: document.Detail, setting: document.Setting}
}

func httpResponseError(r *http.Response) error {
	if r.StatusCode < http.StatusMultipleChoices {
		return nil
	}
	body, _ := io.ReadAll(r.Body) // A truncated body fails the later match.
	return responseError(servertest.Response{Status: r.StatusCode, Header: r.Header, Body: string(body)})
}

func (x *limitTest) signUp() { x.signedUp.Do(func() { x.SignUp(x, "alice", &x.key) }) }

// asAlice sends a request signed by alice. The body is held back until the server asks for
// it, so that an early refusal is not lost in a connection reset.
func (x *limitTest) asAlice(method, url, mediaType, body string) servertest.Response {
	x.Helper()
	x.signUp()
	return x.Do(x, request{Method: method, URL: url, Type: mediaType, Body: body, Key: &x.key, Header: http.Header{"Expect": {"100-continue"}}})
}

func (x *limitTest) put(path, mediaType, body string) error {
	return responseError(x.asAlice(http.MethodPut, "/alice/"+path, mediaType, body))
}

func (x *limitTest) get(url, accept string) servertest.Response {
	x.Helper()
	return x.Do(x, request{URL: url, Header: http.Header{"Accept": {accept}}})
}

// rawConn is a TCP connection that reads ahead only a little, so that it can act as a slow
// client.
type rawConn struct {
	net.Conn
	*bufio.Reader
}

func (x *limitTest) dialRaw(addr, text string) rawConn {
	x.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		x.Fatal(err)
	}
	x.hold(func() { conn.Close() })
	x.wantAccepted(conn.SetDeadline(time.Now().Add(waitLimit)))
	c := rawConn{conn, bufio.NewReader(conn)}
	c.send(text)
	return c
}

// send ignores a write error, because it shows up when the answer is read.
func (c rawConn) send(text string) { _, _ = io.WriteString(c.Conn, text) }

// answer reads a response and returns it as responseError does. It leaves the body of a
// success unread.
func (c rawConn) answer() error {
	_ = c.SetDeadline(time.Now().Add(waitLimit))      // A failure shows in the read.
	response, err := http.ReadResponse(c.Reader, nil) //nolint:bodyclose // Closing would read it.
	if err != nil {
		return err
	}
	return httpResponseError(response)
}

// socket is a WebSocket that is read only when asked.
type socket struct {
	*websocket.Conn
	x *limitTest
}

func (x *limitTest) dial(url string) (socket, error) {
	conn, response, err := websocket.Dial(x.Context(), strings.Replace(url, "drill.localhost", x.Addr, 1), nil) //nolint:bodyclose // The library does.
	switch {
	case err == nil:
		conn.SetReadLimit(-1)
		x.hold(func() { _ = conn.CloseNow() })
	case response != nil:
		err = httpResponseError(response)
	}
	return socket{conn, x}, err
}

func (x *limitTest) connect(url string) socket {
	x.Helper()
	s, err := x.dial(url)
	x.wantAccepted(err)
	return s
}

const relayURL = "ws://drill.localhost/"

// send ignores a write error, because it shows up when the answer is read.
func (s socket) send(message string) {
	_ = s.Write(s.x.Context(), websocket.MessageText, []byte(message))
}

func (s socket) next() (string, error) {
	ctx, cancel := context.WithTimeout(s.x.Context(), waitLimit)
	defer cancel()
	_, message, err := s.Read(ctx)
	return string(message), err
}

// roundTrip sends a message to a relay, and counts the events that arrive before the final
// reply.
func (s socket) roundTrip(message string) (events int, err error) {
	for s.send(message); ; {
		reply, err := s.next()
		if err != nil {
			return events, err
		}
		switch label, _, _ := strings.Cut(reply[2:], `"`); {
		case label == "EVENT":
			events++
		case label == "AUTH":
		case label == "EOSE" || label == "COUNT" || label == "NEG-MSG" || label == "OK" && strings.Contains(reply, `",true,`):
			return events, nil
		default:
			return events, fmt.Errorf("%s", reply)
		}
	}
}

func (s socket) try(message string) error {
	_, err := s.roundTrip(message)
	return err
}

func encode(parts ...any) string { return string(testkit.Must(json.Marshal(parts))) }

func (s socket) publish(key testkit.Key, event nostr.Event) error {
	return s.try(encode("EVENT", key.Sign(s.x, event)))
}

// countStored returns the number of stored events that a filter returns.
func (s socket) countStored(filter string) int {
	s.x.Helper()
	events, err := s.roundTrip(`["REQ","found",` + filter + `]`)
	s.x.wantAccepted(err)
	s.send(`["CLOSE","found"]`)
	return events
}

// seed stores that many notes, all different.
func (s socket) seed(count int) {
	key := testkit.NewKey(s.x)
	s.seedBy(count, func(i int) *nostr.Event { return key.Sign(s.x, nostr.Event{Kind: 1, Content: fmt.Sprint("note ", i)}) })
}

// seedBy sends all the events before it reads any reply, so that the relay can store them
// concurrently.
func (s socket) seedBy(count int, event func(i int) *nostr.Event) {
	s.x.Helper()
	for i := range count {
		s.send(encode("EVENT", event(i)))
	}
	for range count {
		reply, err := s.next()
		s.x.wantAccepted(err)
		wantText(s.x.T, reply, `",true,`)
	}
}

// remoteHost starts a loopback server that stands in for another host, and returns its
// URL.
func (x *limitTest) remoteHost(mediaType string, answer http.HandlerFunc) string {
	host := httptest.NewServer(http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		w.Header().Set("Content-Type", mediaType)
		answer(w, r)
	}))
	x.hold(func() { host.CloseClientConnections(); host.Close() })
	return host.URL
}

// numberIn reads a path such as /12.
func numberIn(r *http.Request) int {
	n, _ := strconv.Atoi(r.URL.Path[1:]) // Any other path is zero.
	return n
}

func padded(text string, size int) string { return text + strings.Repeat(" ", size-len(text)) }

// numbered joins copies of a format, each with its number.
func numbered(count int, format, separator string) string {
	parts := make([]string, count)
	for i := range parts {
		parts[i] = fmt.Sprintf(format, i)
	}
	return strings.Join(parts, separator)
}

// tags returns that many tags, with values made as by numbered.
func tags(count int, name, format string) (all nostr.Tags) {
	for value := range strings.FieldsSeq(numbered(count, format, " ")) {
		all = append(all, nostr.Tag{name, value})
	}
	return all
}

// keyTags returns p tags for that many fresh keys.
func (x *limitTest) keyTags(count int) (all nostr.Tags) {
	for range count {
		all = append(all, nostr.Tag{"p", testkit.NewKey(x).Hex()})
	}
	return all
}
