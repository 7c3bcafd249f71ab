package notify

import (
	"context"
	"errors"
	"fmt"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

const (
	// peerTimeout is how long a peer may take over a message or a ping.
	peerTimeout = 30 * time.Second
	pingEvery   = 45 * time.Second
	// closeTimeout is how long a peer may take to agree to the close.
	closeTimeout = time.Second
	maxMessage   = 16 << 10
)

// closeReason is the status and reason that the peer is sent when its socket closes.
type closeReason struct {
	status websocket.StatusCode
	reason string
}

func (e closeReason) Error() string { return e.reason }

var (
	errShutdown      = closeReason{websocket.StatusGoingAway, "the server is shutting down"}
	errMissedChanges = closeReason{websocket.StatusServiceRestart, "the server may have missed changes; connect again and read the resource"}
	errUnchecked     = closeReason{websocket.StatusTryAgainLater, "access cannot be checked now; connect again and read the resource"}
	errPeerGone      = closeReason{websocket.StatusNormalClosure, ""}
)

// socket is one connection. Its own goroutine does all that may wait.
type socket struct {
	service *Service
	address netip.Addr
	conn    *websocket.Conn
	ctx     context.Context
	end     context.CancelCauseFunc
	// These two are guarded by the service's lock.
	topics  []podfs.Place
	channel resource.ChannelID

	mu      sync.Mutex
	backlog []*podfs.Event
	wake    chan struct{}
}

// newSocket counts a socket against the limits. It must be released.
func (s *Service) newSocket(r *http.Request) (*socket, error) {
	if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		return nil, problem.New(http.StatusUpgradeRequired, "websocket-required", "This URL is for a WebSocket. Open it with a WebSocket client.").With("Upgrade", "websocket")
	}
	sock := &socket{service: s, address: ratelimit.Addr(r), wake: make(chan struct{}, 1)}
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.ctx.Err() != nil {
		return nil, problem.New(http.StatusServiceUnavailable, "shutting-down", "The server is shutting down. Try again shortly.")
	}
	if err := s.limiter.Acquire(sock.address); err != nil {
		return nil, err
	}
	s.sockets[sock] = struct{}{}
	s.serving.Add(1)
	sock.ctx, sock.end = context.WithCancelCause(s.ctx)
	return sock, nil
}

func (sock *socket) release() {
	sock.end(errPeerGone)
	s := sock.service
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, topic := range sock.topics {
		removeFrom(s.byTopic, topic, sock)
	}
	removeFrom(s.byChannel, sock.channel, sock)
	delete(s.sockets, sock)
	s.limiter.Release(sock.address)
	s.serving.Done()
}

// accept answers the request whether or not it succeeds. Any origin may connect: the URL is the
// credential, and no cookie counts.
func (sock *socket) accept(w http.ResponseWriter, r *http.Request, protocols ...string) bool {
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true, Subprotocols: protocols})
	if sock.conn = conn; err == nil {
		conn.SetReadLimit(maxMessage)
	}
	return err == nil
}

func (sock *socket) enqueue(event *podfs.Event) {
	sock.mu.Lock()
	defer sock.mu.Unlock()
	if limit := sock.service.options.Backlog; len(sock.backlog) >= limit {
		sock.end(closeReason{websocket.StatusPolicyViolation, fmt.Sprintf("%d changes behind (--max-socket-backlog); read the resource again", limit)})
		return
	}
	sock.backlog = append(sock.backlog, event)
	select {
	case sock.wake <- struct{}{}:
	default:
	}
}

func (sock *socket) takeBacklog() []*podfs.Event {
	sock.mu.Lock()
	defer sock.mu.Unlock()
	events := sock.backlog
	sock.backlog = nil
	return events
}

// send does not stop when the socket ends, only closeTimeout later. A write that was
// cut off would keep a peer who is reading from learning why the socket closes.
func (sock *socket) send(message []byte) error {
	ctx, cancel := context.WithTimeout(context.Background(), peerTimeout)
	defer cancel()
	if sock.conn.Write(ctx, websocket.MessageText, message) != nil {
		return errPeerGone
	}
	return context.Cause(sock.ctx)
}

// run passes the peer's messages to receive and events to deliver, one at a time,
// until the socket ends.
func (sock *socket) run(receive func(message string) error, deliver func(events []*podfs.Event) error) {
	// The only way to abort a close that waits for the peer is to cancel a read's context.
	reading, hangUp := context.WithCancel(context.Background())
	defer hangUp()
	context.AfterFunc(sock.ctx, func() { time.AfterFunc(closeTimeout, hangUp) })
	context.AfterFunc(reading, func() { _ = sock.conn.CloseNow() })
	messages := make(chan string)
	go sock.read(reading, messages)

	pings := time.NewTicker(pingEvery)
	defer pings.Stop()
	for sock.ctx.Err() == nil {
		var err error
		select {
		case message := <-messages:
			err = receive(message)
		case <-sock.wake:
			err = deliver(sock.takeBacklog())
		case <-pings.C:
			go sock.ping()
		case <-sock.ctx.Done():
		}
		if err != nil {
			sock.end(err)
		}
	}
	sock.close(context.Cause(sock.ctx))
}

func (sock *socket) read(reading context.Context, messages chan<- string) {
	defer sock.end(errPeerGone)
	for {
		_, message, err := sock.conn.Read(reading)
		if err != nil {
			return
		}
		select {
		case messages <- string(message):
		case <-sock.ctx.Done():
		}
	}
}

func (sock *socket) ping() {
	ctx, cancel := context.WithTimeout(sock.ctx, peerTimeout)
	defer cancel()
	if sock.conn.Ping(ctx) != nil {
		sock.end(errPeerGone)
	}
}

func (sock *socket) close(cause error) {
	why, known := errors.AsType[closeReason](cause)
	switch {
	case errors.Is(cause, podfs.ErrAccessEnded):
		why = closeReason{websocket.StatusPolicyViolation, cause.Error()}
	case errors.Is(cause, fault.ErrUnavailable):
		why = errMissedChanges
	case !known:
		sock.service.options.Log.Error("a notification socket failed", "error", cause)
		why = closeReason{websocket.StatusInternalError, "the server failed; its log has the cause"}
	}
	_ = sock.conn.Close(why.status, why.reason) // The peer may have gone.
}
