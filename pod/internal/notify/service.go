// Package notify tells sockets of changes to pods, by WebSocketChannel2023 and
// by the legacy solid-0.1 protocol.
package notify

import (
	"context"
	"errors"
	"log/slog"
	"net/netip"
	"sync"
	"time"

	lru "github.com/hashicorp/golang-lru/v2"

	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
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
	// MayRead is asked before each message. Former, if set, returns the rules of a
	// topic that has been deleted. An error ends the socket.
	MayRead(ctx context.Context, topic tree.Place, former func() *wac.Policy) (bool, error)
}

// Pods is what the Service needs to know of the resources.
type Pods interface {
	Locate(url string) (tree.Place, bool)
	// Current is nil if the topic does not exist.
	Current(ctx context.Context, topic tree.Place) (*resource.Resource, error)
	// State is the entity tag of a version.
	State(resource.Version) string
	// Recall returns the subscriber that a Memo describes.
	Recall(Memo) (Subscriber, error)
	// Unpack returns the events of an announcement that are about wanted topics.
	Unpack(message []byte, wanted func(tree.Place) bool) ([]tree.Event, error)
}

// Memo is a Subscriber written down, with its credentials.
type Memo string

// Store is what the nodes have in common.
type Store interface {
	resource.News
	resource.Channels
}

// Options configure a Service.
type Options struct {
	Origin origin.Origin
	Pods   Pods
	Store  Store
	// Public stands for a socket without credentials.
	Public Subscriber

	// Sockets also bounds the channels that await a socket, and those that have had one.
	// SocketsPerAddress is lifted by zero.
	Sockets, SocketsPerAddress int
	// Topics and Backlog are per socket.
	Topics, Backlog int
	// Lifetime is how long credentials stand for a channel or a ticket.
	Lifetime time.Duration
}

// Service holds this process's sockets.
type Service struct {
	options    Options
	updatesVia []string
	seals      seals
	tickets    *lru.Cache[ticketKey, issued]

	mu        sync.RWMutex
	listeners map[tree.Place]map[*socket]struct{}
	sockets   map[*socket]struct{}
	byAddress map[netip.Addr]int
	byChannel map[resource.ChannelID]map[*socket]struct{}

	ctx           context.Context
	stop          context.CancelCauseFunc
	stopListening func()
	serving       sync.WaitGroup
}

// New returns a Service, which must be closed.
func New(o Options) (*Service, error) {
	secret, err := o.Store.Secret(context.Background())
	if err != nil {
		return nil, err
	}
	s := &Service{
		options: o, updatesVia: []string{o.Origin.WebSocket() + LegacyPath}, seals: seals{secret},
		listeners: map[tree.Place]map[*socket]struct{}{}, sockets: map[*socket]struct{}{},
		byAddress: map[netip.Addr]int{}, byChannel: map[resource.ChannelID]map[*socket]struct{}{},
	}
	s.tickets, _ = lru.New[ticketKey, issued](max(o.Sockets, 1)) // Fails only for a size below one.
	s.ctx, s.stop = context.WithCancelCause(context.Background())
	s.stopListening = o.Store.Listen(resource.Listener{Change: s.hear, Ending: s.endSockets, Gap: s.gap})
	return s, nil
}

// Close ends every socket, and waits for that.
func (s *Service) Close() {
	s.stopListening()
	s.mu.Lock()
	s.stop(errShutdown)
	s.mu.Unlock()
	s.serving.Wait()
}

// hear publishes a change that any node has made.
func (s *Service) hear(message []byte) {
	s.mu.RLock()
	idle := len(s.listeners) == 0
	s.mu.RUnlock()
	if idle {
		return
	}
	events, err := s.options.Pods.Unpack(message, func(topic tree.Place) bool {
		s.mu.RLock()
		defer s.mu.RUnlock()
		return s.listeners[topic] != nil
	})
	if err != nil {
		slog.Error("cannot read what another node has changed", "error", err)
		s.gap()
		return
	}
	s.Publish(events)
}

func (s *Service) gap() {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for k := range s.sockets {
		k.end(errGap)
	}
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

// listen lets earlier changes pass first, so that the socket hears only later ones.
func (s *Service) listen(k *socket, topic tree.Place) error {
	if err := s.options.Store.CatchUp(k.ctx); err != nil {
		return err
	}
	s.mu.Lock()
	defer s.mu.Unlock()
	if _, known := s.listeners[topic][k]; !known {
		file(s.listeners, topic, k)
		k.topics = append(k.topics, topic)
	}
	return nil
}

func file[K comparable](index map[K]map[*socket]struct{}, key K, k *socket) {
	if index[key] == nil {
		index[key] = map[*socket]struct{}{}
	}
	index[key][k] = struct{}{}
}

func unfile[K comparable](index map[K]map[*socket]struct{}, key K, k *socket) {
	if delete(index[key], k); len(index[key]) == 0 {
		delete(index, key)
	}
}
