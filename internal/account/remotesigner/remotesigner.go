// Package remotesigner is a NIP-46 client that acts for a browser. The user's secret key stays
// in the signer. The browser stores the Connection, so the server keeps no state between
// requests.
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

// Relay is this server's own relay, which is reached without a socket.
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

// Connection holds what is needed to reach a signer again.
type Connection struct {
	// Secret is the client's secret key, in hex. It identifies this one browser to the signer.
	Secret string          `json:"secret"`
	Signer didresolver.Key `json:"signer"`
	Relays []string        `json:"relays"`
}

// Prompt asks the user to do something at the signer.
type Prompt struct {
	Scan    func(uri string) error
	Approve func(url string)
}

// Invite shows a nostrconnect URI, and waits for a signer to scan it.
func (c *Client) Invite(ctx context.Context, prompt Prompt) (*Connection, error) {
	connection := &Connection{Secret: nostr.GeneratePrivateKey(), Relays: []string{c.url.WebSocket()}}
	return connection, c.withSession(ctx, connection, func(ctx context.Context, s *session) error {
		secret := rand.Text()
		query := url.Values{"relay": connection.Relays, "secret": {secret}, "perms": {permissions}, "name": {c.url.Host()}, "url": {c.url.String()}}
		if err := prompt.Scan("nostrconnect://" + s.key.Hex() + "?" + query.Encode()); err != nil {
			return err
		}
		for {
			// Anyone on the relay can send to the key, but only the signer that scanned the
			// URI knows the secret.
			from, reply, err := s.receive(ctx)
			if connection.Signer = from; err != nil || reply.Result == secret {
				return err
			}
		}
	})
}

// Connect connects to the signer that a bunker URL names.
func (c *Client) Connect(ctx context.Context, bunker string, prompt Prompt) (*Connection, error) {
	u, err := url.Parse(strings.TrimSpace(bunker))
	if err != nil || u.Scheme != "bunker" {
		return nil, errors.New("a bunker URL begins with bunker://; never paste a secret key")
	}
	connection := &Connection{Secret: nostr.GeneratePrivateKey(), Relays: u.Query()["relay"]}
	if connection.Signer, err = didresolver.ParseKey(u.Host); err != nil {
		return nil, err
	}
	// This is the only way for the signer to show its user which site is asking.
	metadata, _ := json.Marshal(map[string]string{"name": c.url.Host(), "url": c.url.String()}) // Strings always encode.
	return connection, c.withSession(ctx, connection, func(ctx context.Context, s *session) error {
		_, err := s.call(ctx, connection.Signer, prompt, "connect", connection.Signer.Hex(), u.Query().Get("secret"), permissions, string(metadata))
		return err
	})
}

// Sign has the signer sign template, and verifies the event that comes back.
func (c *Client) Sign(ctx context.Context, connection Connection, template json.RawMessage, prompt Prompt) (event *nostr.Event, err error) {
	err = c.withSession(ctx, &connection, func(ctx context.Context, s *session) error {
		result, err := s.call(ctx, connection.Signer, prompt, "sign_event", string(template))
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
