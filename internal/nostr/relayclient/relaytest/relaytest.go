// Package relaytest runs loopback relays that behave as a test scripts them:
// well, slowly or dishonestly.
package relaytest

import (
	"context"
	"encoding/json"
	"net/http"
	"net/http/httptest"
	"strings"
	"testing"

	"github.com/coder/websocket"
	"github.com/nbd-wtf/go-nostr"
)

// A Message is what a client sent.
type Message struct {
	Label  string
	ID     string       // of the subscription, or of the event
	Filter nostr.Filter // the first, of a REQ
}

// A Client is the relay's end of one connection.
type Client struct {
	ctx context.Context
	ws  *websocket.Conn
}

// Send writes the parts as a JSON array, and reports whether the client is still
// connected.
func (c *Client) Send(parts ...any) bool {
	data, err := json.Marshal(parts)
	return err == nil && c.SendRaw(string(data))
}

// SendRaw is Send for any text.
func (c *Client) SendRaw(text string) bool {
	return c.ws.Write(c.ctx, websocket.MessageText, []byte(text)) == nil
}

// Drop closes the connection without a close frame.
func (c *Client) Drop() { _ = c.ws.CloseNow() }

// Start serves a relay until the test ends and returns its URL. The script is
// called for each message of a connection, in order.
func Start(t testing.TB, script func(*Client, Message)) string {
	t.Helper()
	return Serve(t, Handler(t, script))
}

// Serve is Start for any handler.
func Serve(t testing.TB, handler http.Handler) string {
	t.Helper()
	server := httptest.NewServer(handler)
	t.Cleanup(server.Close)
	return "ws" + strings.TrimPrefix(server.URL, "http")
}

// Handler returns the relay that Start serves.
func Handler(t testing.TB, script func(*Client, Message)) http.Handler {
	return http.HandlerFunc(func(w http.ResponseWriter, r *http.Request) {
		ws, err := websocket.Accept(w, r, nil)
		if err != nil {
			return
		}
		client := &Client{ctx: t.Context(), ws: ws}
		defer client.Drop()
		ws.SetReadLimit(128 << 10) // as strfry does
		for {
			_, data, err := ws.Read(client.ctx)
			if err != nil {
				return
			}
			script(client, parse(data))
		}
	})
}

// parse leaves empty whatever a message does not have.
func parse(data []byte) (m Message) {
	var subject json.RawMessage
	_ = json.Unmarshal(data, &[]any{&m.Label, &subject})
	if m.Label == "EVENT" {
		_ = json.Unmarshal(subject, &struct{ ID *string }{&m.ID})
		return m
	}
	_ = json.Unmarshal(data, &[]any{&m.Label, &m.ID, &m.Filter})
	return m
}
