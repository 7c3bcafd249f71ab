package remotesigner

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip44"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

const (
	maxRelays = 3
	// exchangeTimeout is how long a person may take to pick up a phone and approve.
	exchangeTimeout = 3 * time.Minute
	dialTimeout     = 5 * time.Second
)

// session carries encrypted messages to and from a signer, over all of the signer's relays.
type session struct {
	secret  string
	key     didresolver.Key
	inbox   chan *nostr.Event
	senders []func(context.Context, *nostr.Event) error
}

type request struct {
	ID     string   `json:"id"`
	Method string   `json:"method"`
	Params []string `json:"params"`
}

type response struct{ ID, Result, Error string }

// withSession connects to the relays, calls use, and disconnects when it returns.
func (c *Client) withSession(ctx context.Context, connection *Connection, use func(context.Context, *session) error) (err error) {
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	default:
		return errors.New("too many people are waiting for one; try again shortly")
	}
	ctx, cancel := context.WithTimeoutCause(ctx, exchangeTimeout, fmt.Errorf("it did not answer within %s", exchangeTimeout))
	defer cancel()

	s := &session{secret: connection.Secret, inbox: make(chan *nostr.Event)}
	if !signed.IsHex(s.secret, 64) {
		return errors.New("the connection is damaged; connect again")
	}
	public, _ := nostr.GetPublicKey(s.secret) // ParseKey fails if this did.
	if s.key, err = didresolver.ParseKey(public); err != nil {
		return err
	}
	if len(connection.Relays) == 0 {
		return errors.New("it names no relay")
	}
	var failures []error
	for _, relay := range connection.Relays[:min(len(connection.Relays), maxRelays)] {
		failures = append(failures, c.addRelay(ctx, s, relay))
	}
	if len(s.senders) == 0 {
		return fmt.Errorf("none of its relays can be reached: %w", errors.Join(failures...))
	}
	return use(ctx, s)
}

// addRelay subscribes to the session's messages on one relay until ctx ends, and adds the
// relay to those that the session sends to.
func (c *Client) addRelay(ctx context.Context, s *session, address string) error {
	address, err := relayclient.ParseURL(address)
	if err != nil {
		return err
	}
	if strings.TrimSuffix(address, "/relay") == c.url.WebSocket() {
		messages, stop := c.relay.Listen(s.key)
		context.AfterFunc(ctx, stop)
		s.senders = append(s.senders, c.relay.Add)
		go s.forward(ctx, func() (*nostr.Event, error) {
			select {
			case message := <-messages:
				return message, nil
			case <-ctx.Done():
				return nil, ctx.Err()
			}
		})
		return nil
	}

	guarded, err := c.fetcher.ForSocket(ctx, address)
	if err != nil {
		return fmt.Errorf("%s: %w", address, err)
	}
	dialing, cancel := context.WithTimeout(ctx, dialTimeout)
	defer cancel()
	conn, err := relayclient.DialWith(dialing, address, guarded)
	if err != nil {
		return fmt.Errorf("%s does not answer", address) // The cause is hidden, as it could reveal the operator's network.
	}
	context.AfterFunc(ctx, conn.Close)
	messages, err := conn.Subscribe(ctx, nostr.Filter{Kinds: []int{nostr.KindNostrConnect}, Tags: nostr.TagMap{"p": {s.key.Hex()}}})
	if err != nil {
		return err
	}
	s.senders = append(s.senders, conn.Publish)
	go s.forward(ctx, func() (*nostr.Event, error) { return messages.Next(ctx) })
	return nil
}

// forward passes the events that next returns to the inbox, until next fails or ctx ends.
func (s *session) forward(ctx context.Context, next func() (*nostr.Event, error)) {
	for {
		message, err := next()
		if errors.Is(err, relayclient.ErrEndOfStored) || errors.Is(err, relayclient.ErrBadEvent) {
			continue
		}
		if err != nil {
			return
		}
		select {
		case s.inbox <- message:
		case <-ctx.Done():
			return
		}
	}
}

// receive returns the next message that decrypts to a response.
func (s *session) receive(ctx context.Context) (from didresolver.Key, reply response, err error) {
	for {
		select {
		case <-ctx.Done():
			return from, reply, context.Cause(ctx)
		case message := <-s.inbox:
			if from, err = didresolver.ParseKey(message.PubKey); err != nil {
				continue
			}
			shared, _ := nip44.GenerateConversationKey(message.PubKey, s.secret) // Decrypt fails if this did.
			var reply response
			if text, err := nip44.Decrypt(message.Content, shared); err == nil && json.Unmarshal([]byte(text), &reply) == nil {
				return from, reply, nil
			}
		}
	}
}

// send succeeds if at least one relay takes the request.
func (s *session) send(ctx context.Context, to didresolver.Key, req request) error {
	text, _ := json.Marshal(req) // Strings always encode.
	shared, err := nip44.GenerateConversationKey(to.Hex(), s.secret)
	if err != nil {
		return err
	}
	message := &nostr.Event{Kind: nostr.KindNostrConnect, CreatedAt: nostr.Now(), Tags: nostr.Tags{{"p", to.Hex()}}}
	if message.Content, err = nip44.Encrypt(string(text), shared); err != nil {
		return err
	}
	if err := message.Sign(s.secret); err != nil {
		return err
	}
	var failures []error
	for _, send := range s.senders {
		if err := send(ctx, message); err != nil {
			failures = append(failures, err)
		}
	}
	if len(failures) < len(s.senders) {
		return nil
	}
	return errors.Join(failures...)
}

// call sends a request and waits for its result. Meanwhile the signer may ask the user to
// approve it at a URL.
func (s *session) call(ctx context.Context, signer didresolver.Key, prompt Prompt, method string, params ...string) (string, error) {
	id := rand.Text()
	if err := s.send(ctx, signer, request{id, method, params}); err != nil {
		return "", err
	}
	for {
		from, reply, err := s.receive(ctx)
		switch {
		case err != nil:
			return "", err
		case from != signer || reply.ID != id:
		case reply.Result == "auth_url":
			if strings.HasPrefix(reply.Error, "https://") {
				prompt.Approve(reply.Error)
			}
		case reply.Error != "":
			return "", fmt.Errorf("it said %.200q", reply.Error)
		default:
			return reply.Result, nil
		}
	}
}
