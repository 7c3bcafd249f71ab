// Package remotesigner is a NIP-46 client on a browser's behalf. The user's
// secret key stays in the signer, and the browser keeps the connection.
package remotesigner

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"net/url"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

const (
	maxExchanges = 256
	permissions  = "sign_event:27235,sign_event:0"
)

// Relay is this server's own.
type Relay interface {
	Listen(key didresolver.Key) (messages <-chan *nostr.Event, stop func())
	Add(ctx context.Context, event *nostr.Event) error
}

// Client talks to signers over this server's relay, or over those that a bunker URL names.
type Client struct {
	url     origin.Origin
	relay   Relay
	fetcher *fetch.Client
	slots   chan struct{}
}

// New returns a Client for the server at url.
func New(url origin.Origin, relay Relay, fetcher *fetch.Client) *Client {
	return &Client{url, relay, fetcher, make(chan struct{}, maxExchanges)}
}

// Connection is what it takes to reach a signer again.
type Connection struct {
	// Secret is the key, in hex, by which the signer knows this one browser.
	Secret string          `json:"secret"`
	Signer didresolver.Key `json:"signer"`
	Relays []string        `json:"relays"`
}

// Prompt asks the user to do something at the signer.
type Prompt struct {
	Scan    func(uri string) error
	Approve func(url string)
}

// Invite waits for a signer to scan a nostrconnect URI.
func (c *Client) Invite(ctx context.Context, prompt Prompt) (*Connection, error) {
	connection := &Connection{Secret: nostr.GeneratePrivateKey(), Relays: []string{c.url.WebSocket()}}
	return connection, c.exchange(ctx, connection, func(ctx context.Context, l *line) error {
		secret := rand.Text()
		query := url.Values{"relay": connection.Relays, "secret": {secret}, "perms": {permissions}, "name": {c.url.Host()}, "url": {c.url.String()}}
		if err := prompt.Scan("nostrconnect://" + l.key.Hex() + "?" + query.Encode()); err != nil {
			return err
		}
		for {
			// Anyone on the relay can write to the key; only the scanner knows the secret.
			from, answer, err := l.receive(ctx)
			if connection.Signer = from; err != nil || answer.Result == secret {
				return err
			}
		}
	})
}

// Connect asks the signer that a bunker URL names.
func (c *Client) Connect(ctx context.Context, bunker string, prompt Prompt) (*Connection, error) {
	u, err := url.Parse(strings.TrimSpace(bunker))
	if err != nil || u.Scheme != "bunker" {
		return nil, errors.New("a bunker URL begins with bunker://; never paste a secret key")
	}
	connection := &Connection{Secret: nostr.GeneratePrivateKey(), Relays: u.Query()["relay"]}
	if connection.Signer, err = didresolver.ParseKey(u.Host); err != nil {
		return nil, err
	}
	// The signer has no other way to tell its user who asks.
	about, _ := json.Marshal(map[string]string{"name": c.url.Host(), "url": c.url.String()}) // Strings always encode.
	return connection, c.exchange(ctx, connection, func(ctx context.Context, l *line) error {
		_, err := l.call(ctx, connection.Signer, prompt, "connect", connection.Signer.Hex(), u.Query().Get("secret"), permissions, string(about))
		return err
	})
}

// Sign returns a verified event.
func (c *Client) Sign(ctx context.Context, connection Connection, template json.RawMessage, prompt Prompt) (event *nostr.Event, err error) {
	err = c.exchange(ctx, &connection, func(ctx context.Context, l *line) error {
		result, err := l.call(ctx, connection.Signer, prompt, "sign_event", string(template))
		if err != nil {
			return err
		}
		if event, err = signed.ParseEvent([]byte(result)); err == nil {
			err = signed.Verify(event)
		}
		if err != nil {
			return fmt.Errorf("its answer is no signed event: %w", err)
		}
		return nil
	})
	return event, err
}
