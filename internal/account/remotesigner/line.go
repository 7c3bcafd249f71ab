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
	// patience is how long a person may take to pick up a phone and approve.
	patience    = 3 * time.Minute
	dialTimeout = 5 * time.Second
)

// line carries encrypted messages to and from a signer, over all its relays.
type line struct {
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

// exchange opens a line for as long as talk takes.
func (c *Client) exchange(ctx context.Context, connection *Connection, talk func(context.Context, *line) error) (err error) {
	select {
	case c.slots <- struct{}{}:
		defer func() { <-c.slots }()
	default:
		return errors.New("too many people are waiting for one; try again shortly")
	}
	ctx, cancel := context.WithTimeoutCause(ctx, patience, fmt.Errorf("it did not answer within %s", patience))
	defer cancel()

	l := &line{secret: connection.Secret, inbox: make(chan *nostr.Event)}
	if !signed.IsHex(l.secret, 64) {
		return errors.New("the connection is damaged; connect again")
	}
	public, _ := nostr.GetPublicKey(l.secret) // A bad key fails the next step.
	if l.key, err = didresolver.ParseKey(public); err != nil {
		return err
	}
	failures := []error{errors.New("none of its relays can be reached")}
	for _, relay := range connection.Relays[:min(len(connection.Relays), maxRelays)] {
		failures = append(failures, c.attach(ctx, l, relay))
	}
	if len(l.senders) == 0 {
		return errors.Join(failures...)
	}
	return talk(ctx, l)
}

// attach listens on a relay until ctx ends.
func (c *Client) attach(ctx context.Context, l *line, address string) error {
	address, err := relayclient.ParseURL(address)
	if err != nil {
		return err
	}
	if strings.TrimSuffix(address, "/relay") == c.url.WebSocket() {
		messages, stop := c.relay.Listen(l.key)
		context.AfterFunc(ctx, stop)
		l.senders = append(l.senders, c.relay.Add)
		go l.forward(ctx, func() (*nostr.Event, error) {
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
		return fmt.Errorf("%s does not answer", address) // The cause could map the operator's network.
	}
	context.AfterFunc(ctx, conn.Close)
	messages, err := conn.Subscribe(ctx, nostr.Filter{Kinds: []int{nostr.KindNostrConnect}, Tags: nostr.TagMap{"p": {l.key.Hex()}}})
	if err != nil {
		return err
	}
	l.senders = append(l.senders, conn.Publish)
	go l.forward(ctx, func() (*nostr.Event, error) { return messages.Next(ctx) })
	return nil
}

func (l *line) forward(ctx context.Context, next func() (*nostr.Event, error)) {
	for {
		message, err := next()
		if errors.Is(err, relayclient.ErrEndOfStored) || errors.Is(err, relayclient.ErrBadEvent) {
			continue
		}
		if err != nil {
			return
		}
		select {
		case l.inbox <- message:
		case <-ctx.Done():
			return
		}
	}
}

// receive returns the next message that decrypts to a response.
func (l *line) receive(ctx context.Context) (from didresolver.Key, answer response, err error) {
	for {
		select {
		case <-ctx.Done():
			return from, answer, context.Cause(ctx)
		case message := <-l.inbox:
			if from, err = didresolver.ParseKey(message.PubKey); err != nil {
				continue
			}
			shared, _ := nip44.GenerateConversationKey(message.PubKey, l.secret) // A wrong key fails the next step.
			var answer response
			if text, err := nip44.Decrypt(message.Content, shared); err == nil && json.Unmarshal([]byte(text), &answer) == nil {
				return from, answer, nil
			}
		}
	}
}

func (l *line) send(ctx context.Context, to didresolver.Key, question request) error {
	text, _ := json.Marshal(question) // Strings always encode.
	shared, err := nip44.GenerateConversationKey(to.Hex(), l.secret)
	if err != nil {
		return err
	}
	message := &nostr.Event{Kind: nostr.KindNostrConnect, CreatedAt: nostr.Now(), Tags: nostr.Tags{{"p", to.Hex()}}}
	if message.Content, err = nip44.Encrypt(string(text), shared); err != nil {
		return err
	}
	if err := message.Sign(l.secret); err != nil {
		return err
	}
	var failures []error
	for _, send := range l.senders {
		if err := send(ctx, message); err != nil {
			failures = append(failures, err)
		}
	}
	if len(failures) < len(l.senders) {
		return nil
	}
	return errors.Join(failures...)
}

func (l *line) call(ctx context.Context, signer didresolver.Key, prompt Prompt, method string, params ...string) (string, error) {
	id := rand.Text()
	if err := l.send(ctx, signer, request{id, method, params}); err != nil {
		return "", err
	}
	for {
		from, answer, err := l.receive(ctx)
		switch {
		case err != nil:
			return "", err
		case from != signer || answer.ID != id:
		case answer.Result == "auth_url":
			if strings.HasPrefix(answer.Error, "https://") {
				prompt.Approve(answer.Error)
			}
		case answer.Error != "":
			return "", fmt.Errorf("it said %.200q", answer.Error)
		default:
			return answer.Result, nil
		}
	}
}
