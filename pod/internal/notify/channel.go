package notify

import (
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"sync"
	"time"

	"github.com/coder/websocket"
	"github.com/hashicorp/golang-lru/v2/simplelru"

	"github.com/nostrpod/nostrpod/internal/problem"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/pod/internal/tree"
)

var errChannelEnded = ending{websocket.StatusNormalClosure, "the channel has ended"}

// channel is a granted Subscription. Its token is its only credential.
type channel struct {
	Subscription
	token      string
	topic      tree.Place
	subscriber Subscriber
	sockets    map[*socket]struct{} // guarded by the lock of channels
}

// channels makes room by forgetting the oldest that has no socket, so that
// nobody can lock others out by subscribing.
type channels struct {
	mu        sync.Mutex
	idle      *simplelru.LRU[string, *channel]
	connected map[string]*channel
}

func newChannels(size int) *channels {
	idle, _ := simplelru.NewLRU[string, *channel](max(size, 1), nil) // Fails only for a size below one.
	return &channels{idle: idle, connected: map[string]*channel{}}
}

// with runs f on the channel of that token, if there is one, and files it again.
func (all *channels) with(token string, f func(*channel)) *channel {
	all.mu.Lock()
	defer all.mu.Unlock()
	c := all.connected[token]
	if c == nil {
		if c, _ = all.idle.Peek(token); c == nil {
			return nil
		}
	}
	delete(all.connected, token)
	all.idle.Remove(token)
	if !time.Now().Before(c.endAt) {
		return nil
	}
	if f(c); len(c.sockets) > 0 {
		all.connected[token] = c
	} else {
		all.idle.Add(token, c)
	}
	return c
}

func (all *channels) add(c *channel) {
	all.mu.Lock()
	defer all.mu.Unlock()
	all.idle.Add(c.token, c)
}

func (all *channels) remove(token string) {
	all.mu.Lock()
	defer all.mu.Unlock()
	if c := all.connected[token]; c != nil {
		for k := range c.sockets {
			k.end(errChannelEnded)
		}
	}
	delete(all.connected, token)
	all.idle.Remove(token)
}

// Open makes a channel, and answers with its description.
func (s *Service) Open(w http.ResponseWriter, wanted *Subscription, topic tree.Place, subscriber Subscriber) error {
	c := &channel{*wanted, rand.Text(), topic, subscriber, map[*socket]struct{}{}}
	now := time.Now()
	if latest := now.Add(s.options.Lifetime); c.endAt.IsZero() || c.endAt.After(latest) {
		c.endAt = latest
	}
	if !c.endAt.After(now) || !c.endAt.After(c.startAt) {
		return problem.New(http.StatusUnprocessableEntity,
			"The channel would end before it starts. It can last until %s from now (--channel-lifetime).", s.options.Lifetime)
	}
	s.channels.add(c)
	s.describeChannel(w, c)
	return nil
}

func (s *Service) describeChannel(w http.ResponseWriter, c *channel) {
	description := struct {
		Context     []string  `json:"@context"`
		ID          string    `json:"id"`
		Type        string    `json:"type"`
		Topic       string    `json:"topic"`
		ReceiveFrom string    `json:"receiveFrom"`
		StartAt     time.Time `json:"startAt,omitzero"`
		EndAt       time.Time `json:"endAt"`
		Rate        string    `json:"rate,omitempty"`
		State       *string   `json:"state,omitempty"`
	}{
		Context: []string{c.context}, Type: ns.Notify + channelType, Topic: c.Topic,
		ID:          s.options.Origin.String() + ServicePath + "/" + c.token,
		ReceiveFrom: s.options.Origin.WebSocket() + ServicePath + "/" + c.token,
		StartAt:     c.startAt, EndAt: c.endAt.UTC().Truncate(time.Millisecond), State: c.state,
	}
	if c.rate > 0 {
		description.Rate = "PT" + strconv.FormatFloat(c.rate.Seconds(), 'f', -1, 64) + "S"
	}
	w.Header().Set("Content-Type", rdf.JSONLD.MediaType())
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(description) // The client has gone.
}

var errNoChannel = problem.New(http.StatusNotFound, "There is no such channel: it has ended, or the server has restarted. Subscribe again.")

// ServeChannel connects to, describes or ends the channel of a token.
func (s *Service) ServeChannel(w http.ResponseWriter, r *http.Request, token string) error {
	c := s.channels.with(token, func(*channel) {})
	switch {
	case c == nil:
		return errNoChannel
	case r.Header.Get("Upgrade") != "":
		return s.connect(w, r, c)
	case r.Method == http.MethodGet || r.Method == http.MethodHead:
		s.describeChannel(w, c)
	case r.Method == http.MethodDelete:
		s.channels.remove(token)
		w.WriteHeader(http.StatusNoContent)
	default:
		return problem.New(http.StatusMethodNotAllowed, "A channel can be read, or ended by DELETE.").With("Allow", "GET, HEAD, DELETE")
	}
	return nil
}

func (s *Service) connect(w http.ResponseWriter, r *http.Request, c *channel) error {
	k, err := s.admit(r)
	if err != nil {
		return err
	}
	defer k.release()
	if s.channels.with(c.token, func(c *channel) { c.sockets[k] = struct{}{} }) == nil {
		return errNoChannel
	}
	defer s.channels.with(c.token, func(c *channel) { delete(c.sockets, k) })
	defer time.AfterFunc(time.Until(c.endAt), func() { k.end(errChannelEnded) }).Stop()

	// Before the handshake ends, so that a client misses nothing it does next.
	s.listen(k, c.topic)
	if err := s.catchUp(r.Context(), k, c); err != nil {
		return err
	}
	if k.accept(w, r) {
		k.run(func(string) error { return nil }, func(events []*tree.Event) error { return s.tell(k, c, events) })
	}
	return nil
}

// catchUp tells a client that named the state it knows if that has passed.
func (s *Service) catchUp(ctx context.Context, k *socket, c *channel) error {
	if c.state == nil {
		return nil
	}
	current, err := s.options.Pods.Current(ctx, c.topic)
	if err != nil {
		return err
	}
	event := &tree.Event{Topic: c.topic, Activity: tree.Delete, Object: c.topic.Path, Time: time.Now()}
	if current != nil {
		// The state may be any representation's tag, with or without its quotes.
		version, _, _ := strings.Cut(strings.Trim(*c.state, `"`), "-")
		if `"`+version+`"` == s.options.Pods.State(current.Version) {
			return nil
		}
		event.Activity, event.Version = tree.Update, current.Version
	}
	k.enqueue(event)
	return nil
}

func (s *Service) tell(k *socket, c *channel, events []*tree.Event) error {
	events = slices.DeleteFunc(events, func(e *tree.Event) bool { return e.Activity == tree.MemberUpdate || e.Time.Before(c.startAt) })
	if c.rate > 0 && len(events) > 1 {
		events = events[len(events)-1:]
	}
	for _, event := range events {
		if allowed, err := c.subscriber.MayRead(k.ctx, c.topic, event.Former); err != nil {
			return err
		} else if !allowed {
			continue
		}
		if err := k.send(s.notification(c, event)); err != nil {
			return err
		}
		if c.rate > 0 {
			select {
			case <-time.After(c.rate):
			case <-k.ctx.Done():
			}
		}
	}
	return nil
}

func (s *Service) notification(c *channel, event *tree.Event) []byte {
	message := struct {
		Context   []string      `json:"@context"`
		ID        string        `json:"id"`
		Type      tree.Activity `json:"type"`
		Object    string        `json:"object"`
		Target    string        `json:"target,omitempty"`
		State     string        `json:"state,omitempty"`
		Published time.Time     `json:"published"`
	}{
		Context: []string{strings.TrimSuffix(ns.AS, "#"), c.context}, ID: "urn:nostrpod:" + rand.Text(),
		Type: event.Activity, Object: c.Topic, Published: event.Time.UTC().Truncate(time.Millisecond),
	}
	if event.Object != c.topic.Path {
		_, member := event.Object.Split()
		message.Object, message.Target = c.Topic+member, c.Topic
	}
	if event.Activity != tree.Delete {
		message.State = s.options.Pods.State(event.Version)
	}
	text, _ := json.Marshal(message) // Strings and the present date always encode.
	return text
}
