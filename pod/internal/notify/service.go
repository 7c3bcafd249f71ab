// Package notify sends changes of pods to WebSockets, by WebSocketChannel2023 and
// by the legacy solid-0.1 protocol.
package notify

import (
	"context"
	"log/slog"
	"net/http"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/nostrpod/nostrpod/internal/httpx/gate"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// The routes.
const (
	Prefix      = "/.notifications/"
	ServicePath = Prefix + "WebSocketChannel2023"
	LegacyPath  = Prefix + "solid-0.1"
)

// Memo is an encoded Subscriber, with its credentials.
type Memo string

// Store keeps the channels, and tells every node when one ends.
type Store interface {
	resource.Channels
	Listen(resource.Listener) (stop func())
}

// Options configure a Service.
type Options struct {
	Pods  *podfs.Pods
	Store Store
	// Recall decodes a Memo.
	Recall func(Memo) (Subscriber, error)
	// Public is the subscriber of a socket without credentials.
	Public Subscriber
	Log    *slog.Logger

	// Sockets also bounds the stored channels, once for those that have never had a
	// socket and once for the others.
	Sockets int
	// SocketsPerAddress is not limited if it is zero.
	SocketsPerAddress int
	// Topics and Backlog are per socket.
	Topics, Backlog int
	// Lifetime is the longest that a channel or a ticket lasts.
	Lifetime time.Duration
}

// Service holds this process's sockets.
type Service struct {
	options    Options
	updatesVia []string
	sealer     sealer
	tickets    *lru.Cache[ticketKey, issued]
	limiter    gate.Limiter

	mu        sync.RWMutex
	sockets   map[*socket]struct{}
	byTopic   map[podfs.Place]map[*socket]struct{}
	byChannel map[resource.ChannelID]map[*socket]struct{}

	ctx                         context.Context
	stop                        context.CancelCauseFunc
	stopWatching, stopListening func()
	serving                     sync.WaitGroup
}

// New returns a Service, which must be closed.
func New(o Options) (*Service, error) {
	secret, err := o.Store.Secret(context.Background())
	if err != nil {
		return nil, err
	}
	s := &Service{
		options: o, updatesVia: []string{o.Pods.Origin().WebSocket() + LegacyPath}, sealer: sealer{secret},
		limiter: gate.Limiter{
			Max: o.Sockets,
			ErrFull: problem.New(http.StatusServiceUnavailable, "notification-sockets-full",
				"The server has %d notification sockets open. Try again later.", o.Sockets).WithSetting("--max-pod-sockets"),
			PerAddress: o.SocketsPerAddress,
			ErrPerAddress: problem.New(http.StatusTooManyRequests, "too-many-notification-sockets",
				"Your address has %d notification sockets open. Close some.", o.SocketsPerAddress).WithSetting("--pod-sockets-per-address"),
		},
		sockets: map[*socket]struct{}{}, byTopic: map[podfs.Place]map[*socket]struct{}{}, byChannel: map[resource.ChannelID]map[*socket]struct{}{},
	}
	s.tickets, _ = lru.New[ticketKey, issued](max(o.Sockets, 1)) // Fails only for a size below one.
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	s.stopWatching = o.Pods.Watch(podfs.Watcher{Wants: s.hasSubscribers, Changed: s.enqueue, Missed: s.endAllSockets})
	s.stopListening = o.Store.Listen(resource.Listener{ChannelEnded: s.endChannelSockets})
	return s, nil
}

// Close ends every socket, and waits for that.
func (s *Service) Close() {
	s.stopWatching()
	s.stopListening()
	s.mu.Lock()
	s.stop(errShutdown)
	s.mu.Unlock()
	s.serving.Wait()
}

func (s *Service) hasSubscribers(topic podfs.Place) bool {
	s.mu.RLock()
	defer s.mu.RUnlock()
	return s.byTopic[topic] != nil
}

// enqueue queues events for the sockets that subscribe to them. It never waits for a socket.
func (s *Service) enqueue(events []podfs.Event) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for i := range events {
		for sock := range s.byTopic[events[i].Topic] {
			sock.enqueue(&events[i])
		}
	}
}

// endAllSockets makes the clients read their resources again, after changes were missed.
func (s *Service) endAllSockets() {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for sock := range s.sockets {
		sock.end(errMissedChanges)
	}
}

// subscribe waits until earlier changes have been delivered, so that the socket gets
// only later ones.
func (s *Service) subscribe(sock *socket, topic podfs.Place) error {
	if err := s.options.Pods.CatchUp(sock.ctx); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.byTopic[topic][sock]; !known {
		addTo(s.byTopic, topic, sock)
		sock.topics = append(sock.topics, topic)
	}
	return nil
}

func addTo[K comparable](index map[K]map[*socket]struct{}, key K, sock *socket) {
	if index[key] == nil {
		index[key] = map[*socket]struct{}{}
	}
	index[key][sock] = struct{}{}
}

func removeFrom[K comparable](index map[K]map[*socket]struct{}, key K, sock *socket) {
	if delete(index[key], sock); len(index[key]) == 0 {
		delete(index, key)
	}
}
