// Package notify tells sockets of changes to pods, by WebSocketChannel2023 and
// by the legacy solid-0.1 protocol.
package notify

import (
	"context"
	"errors"
	"net/netip"
	"sync"
	"time"

	"github.com/nostrpod/nostrpod/internal/origin"
	"github.com/nostrpod/nostrpod/internal/resource"
	"github.com/nostrpod/nostrpod/pod/internal/tree"
	"github.com/nostrpod/nostrpod/pod/internal/wac"
)

// The routes.
const (
	Prefix      = "/.notifications/"
	ServicePath = Prefix + "WebSocketChannel2023"
	LegacyPath  = Prefix + "solid-0.1"
)

// ErrLapsed means that a subscriber's credentials no longer stand.
var ErrLapsed = errors.New("the subscriber's profile has changed its keys; subscribe again")

// Subscriber is who hears.
type Subscriber interface {
	// MayRead is asked before each message. Former, if set, are the rules of a
	// topic that has been deleted. An error ends the socket.
	MayRead(ctx context.Context, topic tree.Place, former *wac.Policy) (bool, error)
}

// Pods is what the Service needs to know of the resources.
type Pods interface {
	Locate(url string) (tree.Place, bool)
	// Current is nil if the topic does not exist.
	Current(ctx context.Context, topic tree.Place) (*resource.Resource, error)
	// State is the entity tag of a version.
	State(resource.Version) string
}

// Options configure a Service.
type Options struct {
	Origin origin.Origin
	Pods   Pods
	// Public stands for a socket without credentials.
	Public Subscriber

	// Sockets also bounds the channels and the tickets that await a socket.
	// SocketsPerAddress is lifted by zero.
	Sockets, SocketsPerAddress int
	// Topics and Backlog are per socket.
	Topics, Backlog int
	// Lifetime is how long credentials stand for a channel or a ticket.
	Lifetime time.Duration
}

// Service holds this process's subscriptions.
type Service struct {
	options    Options
	updatesVia []string
	channels   *channels
	tickets    *tickets

	mu        sync.RWMutex
	listeners map[tree.Place]map[*socket]struct{}
	sockets   int
	byAddress map[netip.Addr]int

	ctx     context.Context
	stop    context.CancelCauseFunc
	serving sync.WaitGroup
}

// New returns a Service, which must be closed.
func New(o Options) *Service {
	s := &Service{
		options: o, updatesVia: []string{o.Origin.WebSocket() + LegacyPath},
		channels: newChannels(o.Sockets), tickets: newTickets(o.Sockets),
		listeners: map[tree.Place]map[*socket]struct{}{}, byAddress: map[netip.Addr]int{},
	}
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	return s
}

// Close ends every socket, and waits for that.
func (s *Service) Close() {
	s.mu.Lock()
	s.stop(errShutdown)
	s.mu.Unlock()
	s.serving.Wait()
}

// Publish queues events for those who listen. It never waits for them.
func (s *Service) Publish(events []tree.Event) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for i := range events {
		for listener := range s.listeners[events[i].Topic] {
			listener.enqueue(&events[i])
		}
	}
}

func (s *Service) listen(k *socket, topic tree.Place) {
	s.mu.Lock()
	defer s.mu.Unlock()
	if s.listeners[topic] == nil {
		s.listeners[topic] = map[*socket]struct{}{}
	}
	if _, known := s.listeners[topic][k]; !known {
		s.listeners[topic][k] = struct{}{}
		k.topics = append(k.topics, topic)
	}
}
