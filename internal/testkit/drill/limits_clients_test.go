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

// clientAt connects from 127.0.0.<host>, and keeps no connection.
func clientAt(host byte) *http.Client {
	dialer := &net.Dialer{LocalAddr: &net.TCPAddr{IP: net.IPv4(127, 0, 0, host)}}
	return &http.Client{Transport: &http.Transport{DialContext: dialer.DialContext, DisableKeepAlives: true, ExpectContinueTimeout: patience}}
}

// verdict is nil for a success. Otherwise it is the status and the body.
func verdict(r servertest.Response) error {
	switch busy := r.Status == http.StatusTooManyRequests || r.Status == http.StatusServiceUnavailable; {
	case r.Status < http.StatusMultipleChoices:
		return nil
	case busy && r.Header.Get("Retry-After") == "":
		return fmt.Errorf("no Retry-After in a %d", r.Status)
	}
	return fmt.Errorf("%d %s", r.Status, r.Body)
}

func verdictOf(r *http.Response) error {
	if r.StatusCode < http.StatusMultipleChoices {
		return nil
	}
	body, _ := io.ReadAll(r.Body) // What is missing fails the match.
	return verdict(servertest.Response{Status: r.StatusCode, Header: r.Header, Body: string(body)})
}

func (x *trial) signUp() { x.signedUp.Do(func() { x.SignUp(x, "alice", &x.key) }) }

// as sends a request by alice. A body waits until the server asks for it, so
// that an early refusal is not lost in a reset.
func (x *trial) as(method, url, mediaType, body string) servertest.Response {
	x.Helper()
	x.signUp()
	return x.Do(x, request{Method: method, URL: url, Type: mediaType, Body: body, Key: &x.key, Header: http.Header{"Expect": {"100-continue"}}})
}

func (x *trial) put(path, mediaType, body string) error {
	return verdict(x.as(http.MethodPut, "/alice/"+path, mediaType, body))
}

func (x *trial) get(url, accept string) servertest.Response {
	x.Helper()
	return x.Do(x, request{URL: url, Header: http.Header{"Accept": {accept}}})
}

// raw is a connection of which little is read ahead.
type raw struct {
	net.Conn
	*bufio.Reader
}

func (x *trial) raw(addr, text string) raw {
	x.Helper()
	conn, err := net.Dial("tcp", addr)
	if err != nil {
		x.Fatal(err)
	}
	x.hold(func() { conn.Close() })
	x.accepted(conn.SetDeadline(time.Now().Add(patience)))
	c := raw{conn, bufio.NewReader(conn)}
	c.send(text)
	return c
}

// send leaves a failure to show in the answer.
func (c raw) send(text string) { _, _ = io.WriteString(c.Conn, text) }

// answer leaves the body of a success unread.
func (c raw) answer() error {
	_ = c.SetDeadline(time.Now().Add(patience))       // A failure shows in the read.
	response, err := http.ReadResponse(c.Reader, nil) //nolint:bodyclose // Closing would read it.
	if err != nil {
		return err
	}
	return verdictOf(response)
}

// socket is a WebSocket that is read only when asked.
type socket struct {
	*websocket.Conn
	x *trial
}

func (x *trial) dial(url string) (socket, error) {
	conn, response, err := websocket.Dial(x.Context(), strings.Replace(url, "drill.localhost", x.Addr, 1), nil) //nolint:bodyclose // The library does.
	switch {
	case err == nil:
		conn.SetReadLimit(-1)
		x.hold(func() { _ = conn.CloseNow() })
	case response != nil:
		err = verdictOf(response)
	}
	return socket{conn, x}, err
}

func (x *trial) connect(url string) socket {
	x.Helper()
	s, err := x.dial(url)
	x.accepted(err)
	return s
}

const relayURL = "ws://drill.localhost/"

// say leaves a failure to show in the answer.
func (s socket) say(message string) {
	_ = s.Write(s.x.Context(), websocket.MessageText, []byte(message))
}

func (s socket) next() (string, error) {
	ctx, cancel := context.WithTimeout(s.x.Context(), patience)
	defer cancel()
	_, message, err := s.Read(ctx)
	return string(message), err
}

// ask sends a relay a message, and counts the events that come before its verdict.
func (s socket) ask(message string) (events int, err error) {
	for s.say(message); ; {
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
	_, err := s.ask(message)
	return err
}

func encode(parts ...any) string { return string(testkit.Must(json.Marshal(parts))) }

func (s socket) publish(key testkit.Key, event nostr.Event) error {
	return s.try(encode("EVENT", key.Sign(s.x, event)))
}

// found is the number of stored events that a filter gives.
func (s socket) found(filter string) int {
	s.x.Helper()
	events, err := s.ask(`["REQ","found",` + filter + `]`)
	s.x.accepted(err)
	s.say(`["CLOSE","found"]`)
	return events
}

// seed stores that many notes, all different.
func (s socket) seed(count int) {
	key := testkit.NewKey(s.x)
	s.seedBy(count, func(i int) *nostr.Event { return key.Sign(s.x, nostr.Event{Kind: 1, Content: fmt.Sprint("note ", i)}) })
}

// seedBy lets the relay take the events side by side.
func (s socket) seedBy(count int, event func(i int) *nostr.Event) {
	s.x.Helper()
	for i := range count {
		s.say(encode("EVENT", event(i)))
	}
	for range count {
		reply, err := s.next()
		s.x.accepted(err)
		wantText(s.x.T, reply, `",true,`)
	}
}

// host is another host, on loopback.
func (x *trial) host(mediaType string, answer http.HandlerFunc) string {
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

// keyTags names that many fresh keys.
func (x *trial) keyTags(count int) (all nostr.Tags) {
	for range count {
		all = append(all, nostr.Tag{"p", testkit.NewKey(x).Hex()})
	}
	return all
}
