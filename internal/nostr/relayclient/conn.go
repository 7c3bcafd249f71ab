// Package relayclient talks to a Nostr relay that it does not trust: every
// event is verified and matched against its filter, and every wait and buffer
// is bounded.
package relayclient

import (
	"context"
	"encoding/json"
	"errors"
	"fmt"
	"net/http"
	"net/url"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"
)

const (
	// maxMessage fits khatru's negentropy frames, which are 1 MiB before hex.
	maxMessage = 4 << 20
	pingEvery  = 30 * time.Second
	// defaultTimeout is how long a relay may take to send one answer.
	defaultTimeout = 30 * time.Second
)

// ErrClosed is the error of a connection or subscription that its user closed.
var ErrClosed = errors.New("closed")

// A RefusedError is a refusal that the relay sent: OK false, CLOSED or NEG-ERR.
type RefusedError struct {
	// Reason is the relay's text, shortened and safe to print.
	Reason string
}

func (e *RefusedError) Error() string { return "the relay refused: " + e.Reason }

// Conn is one connection to a relay. It is safe for concurrent use.
type Conn struct {
	ws            *websocket.Conn
	answerTimeout time.Duration
	outbox        chan []byte
	lifetime      context.Context // its cause is why the connection ended
	end           context.CancelCauseFunc
	loops         sync.WaitGroup

	mu      sync.Mutex
	inboxes map[topic][]*inbox
	serial  int
	notice  string // the last NOTICE, which often explains why no answer came
}

// ParseURL returns the ws or wss form of a relay's address, which may be given
// with http or https too.
func ParseURL(address string) (string, error) {
	u, err := url.Parse(strings.TrimSpace(address))
	if err == nil && u.Hostname() != "" && u.User == nil {
		u.Scheme = strings.Replace(u.Scheme, "http", "ws", 1)
		u.Host, u.Fragment = strings.ToLower(u.Host), ""
		if u.Path == "/" {
			u.Path = ""
		}
		if u.Scheme == "ws" || u.Scheme == "wss" {
			return u.String(), nil
		}
	}
	return "", fmt.Errorf("%q is not a relay URL such as wss://relay.example.com", address)
}

// Dial connects to a relay. The context covers only the handshake. Redirects
// are not followed, so the only host contacted is the one named.
func Dial(ctx context.Context, address string) (*Conn, error) {
	return DialWith(ctx, address, http.DefaultTransport)
}

// DialWith is Dial through a transport, such as a guarded one.
func DialWith(ctx context.Context, address string, transport http.RoundTripper) (*Conn, error) {
	target, err := ParseURL(address)
	if err != nil {
		return nil, err
	}
	ctx, cancel := context.WithTimeout(ctx, defaultTimeout)
	defer cancel()
	client := &http.Client{Transport: transport, CheckRedirect: func(*http.Request, []*http.Request) error { return http.ErrUseLastResponse }}
	ws, _, err := websocket.Dial(ctx, target, &websocket.DialOptions{HTTPClient: client}) //nolint:bodyclose // Dial closes it
	if err != nil {
		return nil, fmt.Errorf("connect to %s: %w", target, err)
	}
	ws.SetReadLimit(maxMessage)

	c := &Conn{ws: ws, answerTimeout: defaultTimeout, outbox: make(chan []byte, 64), inboxes: map[topic][]*inbox{}}
	c.lifetime, c.end = context.WithCancelCause(context.WithoutCancel(ctx))
	for _, loop := range []func() error{c.readLoop, c.writeLoop, c.pingLoop} {
		c.loops.Go(func() {
			err := loop()
			c.end(fmt.Errorf("lost the connection to %s: %w", target, err))
		})
	}
	return c, nil
}

// Close ends the connection at once and fails whatever is waiting on it.
func (c *Conn) Close() {
	c.end(ErrClosed)
	_ = c.ws.CloseNow() // fails only if it is closed already
	c.loops.Wait()
}

// Done is closed when the connection has ended, for the reason that Err gives.
func (c *Conn) Done() <-chan struct{} { return c.lifetime.Done() }

// Err returns why the connection ended, or nil while it is open.
func (c *Conn) Err() error { return context.Cause(c.lifetime) }

// send queues a message for writeLoop. Callers never write to the socket themselves,
// because cancelling in the middle of a frame would end the connection for all of
// them.
func (c *Conn) send(ctx context.Context, parts ...any) error {
	data, err := json.Marshal(parts)
	if err != nil {
		return err
	}
	select {
	case c.outbox <- data:
		return nil
	case <-ctx.Done():
		return context.Cause(ctx)
	case <-c.Done():
		return c.Err()
	}
}

func (c *Conn) writeLoop() error {
	for {
		select {
		case <-c.Done():
			return c.Err()
		case data := <-c.outbox:
			ctx, cancel := context.WithTimeout(c.lifetime, defaultTimeout)
			err := c.ws.Write(ctx, websocket.MessageText, data)
			cancel()
			if err != nil {
				return err
			}
		}
	}
}

// pingLoop notices a relay that vanished without closing the socket.
func (c *Conn) pingLoop() error {
	for {
		select {
		case <-c.Done():
			return c.Err()
		case <-time.After(pingEvery):
			ctx, cancel := context.WithTimeout(c.lifetime, defaultTimeout)
			err := c.ws.Ping(ctx)
			cancel()
			if err != nil {
				return err
			}
		}
	}
}

func (c *Conn) readLoop() error {
	for {
		_, data, err := c.ws.Read(c.lifetime)
		if err != nil {
			return err
		}
		if m, ok := parseMessage(data); ok {
			c.deliver(m)
		}
	}
}
