package notify

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net/http"
	"net/netip"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
)

const (
	// patience is how long a peer may take over a message or a ping.
	patience  = 30 * time.Second
	pingEvery = 45 * time.Second
	// farewell is how long a peer may take to agree to the close.
	farewell   = time.Second
	maxMessage = 16 << 10
)

// ending is why a socket is closed, as its peer is told.
type ending struct {
	status websocket.StatusCode
	reason string
}

func (e ending) Error() string { return e.reason }

var (
	errShutdown = ending{websocket.StatusGoingAway, "the server is shutting down"}
	errGap      = ending{websocket.StatusServiceRestart, "the server may have missed changes; connect again and read the resource"}
	errPeerGone = ending{websocket.StatusNormalClosure, ""}
)

// socket is one connection. Its own goroutine does all that may wait.
type socket struct {
	service *Service
	address netip.Addr
	conn    *websocket.Conn
	ctx     context.Context
	end     context.CancelCauseFunc
	// These two are guarded by the service's lock.
	topics  []tree.Place
	channel resource.ChannelID

	mu      sync.Mutex
	backlog []*tree.Event
	wake    chan struct{}
}

// admit takes a place for a socket, which must be released.
func (s *Service) admit(r *http.Request) (*socket, error) {
	if !strings.EqualFold(r.Header.Get("Upgrade"), "websocket") {
		return nil, problem.New(http.StatusUpgradeRequired, "This URL is for a WebSocket.").With("Upgrade", "websocket")
	}
	k := &socket{service: s, address: ratelimit.Addr(r), wake: make(chan struct{}, 1)}
	s.mu.Lock()
	defer s.mu.Unlock()
	switch most := s.options.SocketsPerAddress; {
	case s.ctx.Err() != nil:
		return nil, problem.New(http.StatusServiceUnavailable, "The server is shutting down. Try again shortly.")
	case len(s.sockets) >= s.options.Sockets:
		return nil, problem.New(http.StatusServiceUnavailable, "The server has %d notification sockets open (--max-pod-sockets). Try again later.", len(s.sockets))
	case most > 0 && s.byAddress[k.address] >= most:
		return nil, problem.New(http.StatusTooManyRequests, "This address has %d notification sockets open (--pod-sockets-per-address). Close some.", most)
	}
	s.sockets[k] = struct{}{}
	s.byAddress[k.address]++
	s.serving.Add(1)
	k.ctx, k.end = context.WithCancelCause(s.ctx)
	return k, nil
}

func (k *socket) release() {
	k.end(errPeerGone)
	s := k.service
	s.mu.Lock()
	defer s.mu.Unlock()
	for _, topic := range k.topics {
		unfile(s.listeners, topic, k)
	}
	unfile(s.byChannel, k.channel, k)
	delete(s.sockets, k)
	if s.byAddress[k.address]--; s.byAddress[k.address] == 0 {
		delete(s.byAddress, k.address)
	}
	s.serving.Done()
}

// accept answers the request either way. Any origin may connect: the URL is the
// credential, and no cookie counts.
func (k *socket) accept(w http.ResponseWriter, r *http.Request, protocols ...string) bool {
	conn, err := websocket.Accept(w, r, &websocket.AcceptOptions{InsecureSkipVerify: true, Subprotocols: protocols})
	if k.conn = conn; err == nil {
		conn.SetReadLimit(maxMessage)
	}
	return err == nil
}

func (k *socket) enqueue(event *tree.Event) {
	k.mu.Lock()
	defer k.mu.Unlock()
	if most := k.service.options.Backlog; len(k.backlog) >= most {
		k.end(ending{websocket.StatusPolicyViolation, fmt.Sprintf("%d changes behind (--max-socket-backlog); read the resource again", most)})
		return
	}
	k.backlog = append(k.backlog, event)
	select {
	case k.wake <- struct{}{}:
	default:
	}
}

func (k *socket) take() []*tree.Event {
	k.mu.Lock()
	defer k.mu.Unlock()
	events := k.backlog
	k.backlog = nil
	return events
}

// send is cut short only by the farewell's end, so that a peer who is reading
// learns why the socket closes.
func (k *socket) send(message []byte) error {
	ctx, cancel := context.WithTimeout(context.Background(), patience)
	defer cancel()
	if k.conn.Write(ctx, websocket.MessageText, message) != nil {
		return errPeerGone
	}
	return context.Cause(k.ctx)
}

// run hands the peer's messages to hear and events to tell, one at a time,
// until the socket ends.
func (k *socket) run(hear func(message string) error, tell func(events []*tree.Event) error) {
	// The library has no way to end a close that waits, other than through a read's context.
	reading, hangUp := context.WithCancel(context.Background())
	defer hangUp()
	context.AfterFunc(k.ctx, func() { time.AfterFunc(farewell, hangUp) })
	context.AfterFunc(reading, func() { _ = k.conn.CloseNow() })
	messages := make(chan string)
	go k.read(reading, messages)

	pings := time.NewTicker(pingEvery)
	defer pings.Stop()
	for k.ctx.Err() == nil {
		var err error
		select {
		case message := <-messages:
			err = hear(message)
		case <-k.wake:
			err = tell(k.take())
		case <-pings.C:
			go k.ping()
		case <-k.ctx.Done():
		}
		if err != nil {
			k.end(err)
		}
	}
	k.close(context.Cause(k.ctx))
}

func (k *socket) read(reading context.Context, messages chan<- string) {
	defer k.end(errPeerGone)
	for {
		_, message, err := k.conn.Read(reading)
		if err != nil {
			return
		}
		select {
		case messages <- string(message):
		case <-k.ctx.Done():
		}
	}
}

func (k *socket) ping() {
	ctx, cancel := context.WithTimeout(k.ctx, patience)
	defer cancel()
	if k.conn.Ping(ctx) != nil {
		k.end(errPeerGone)
	}
}

func (k *socket) close(cause error) {
	why, known := errors.AsType[ending](cause)
	switch {
	case errors.Is(cause, ErrLapsed):
		why = ending{websocket.StatusPolicyViolation, cause.Error()}
	case errors.Is(cause, fault.ErrUnavailable):
		why = errGap
	case !known:
		slog.Error("a notification socket failed", "error", cause)
		why = ending{websocket.StatusInternalError, "the server failed; its log has the cause"}
	}
	_ = k.conn.Close(why.status, why.reason) // The peer may have gone.
}
