package notify

import (
	"cmp"
	"context"
	"crypto/rand"
	"encoding/json"
	"net/http"
	"slices"
	"strconv"
	"strings"
	"time"

	"github.com/coder/websocket"

	"github.com/nostrpod/nostrpod/internal/base/packed"
	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

var errChannelEnded = ending{websocket.StatusNormalClosure, "the channel has ended"}

var errChannelLapsed = ending{websocket.StatusNormalClosure, "the channel has ended: it has reached its endAt (--channel-lifetime); subscribe again"}

// channel is a granted Subscription. Its token is its only credential.
type channel struct {
	Subscription
	token      string
	topic      tree.Place
	subscriber Subscriber
	kept       *resource.Channel
}

func (s *Service) findChannel(ctx context.Context, token string) (*channel, error) {
	record, kept, err := s.retrieve(ctx, forChannel, token)
	if record == nil {
		return nil, cmp.Or[error](err, errNoChannel)
	}
	r := packed.Read(record)
	c := &channel{Subscription: unpackSubscription(r), token: token, kept: kept}
	c.endAt = kept.EndsAt
	var located bool
	c.topic, located = s.options.Pods.Locate(c.Topic)
	if c.subscriber, err = s.options.Pods.Recall(Memo(r.Text())); err != nil || r.Err() != nil || !located {
		return nil, errNoChannel // It is of another release, or from before the server moved.
	}
	return c, nil
}

func (s *Service) endSockets(id resource.ChannelID) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for k := range s.byChannel[id] {
		k.end(errChannelEnded)
	}
}

// Open makes a channel, and answers with its description.
func (s *Service) Open(ctx context.Context, w http.ResponseWriter, wanted *Subscription, subscriber Memo) (err error) {
	c := &channel{Subscription: *wanted}
	now := time.Now()
	if latest := now.Add(s.options.Lifetime); c.endAt.IsZero() || c.endAt.After(latest) {
		c.endAt = latest
	}
	if !c.endAt.After(now) || !c.endAt.After(c.startAt) {
		return problem.New(http.StatusUnprocessableEntity,
			"The channel would end before it starts. It can last until %s from now (--channel-lifetime).", s.options.Lifetime)
	}
	if c.token, err = s.keep(ctx, forChannel, c.pack().Text(string(subscriber)), c.endAt); err != nil {
		return err
	}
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

var errNoChannel = problem.New(http.StatusNotFound, "There is no such channel: it has ended, or newer ones have pushed it out (--max-pod-sockets). Subscribe again.")

// ServeChannel connects to, describes or ends the channel of a token.
func (s *Service) ServeChannel(w http.ResponseWriter, r *http.Request, token string) error {
	switch {
	case r.Header.Get("Upgrade") != "":
		return s.connect(w, r, token)
	case r.Method == http.MethodDelete:
		return s.endChannel(r.Context(), w, idOf(token))
	}
	c, err := s.findChannel(r.Context(), token)
	if err != nil {
		return err
	}
	if r.Method != http.MethodGet && r.Method != http.MethodHead {
		return problem.New(http.StatusMethodNotAllowed, "A channel can be read, or ended by DELETE.").With("Allow", "GET, HEAD, DELETE")
	}
	s.describeChannel(w, c)
	return nil
}

func (s *Service) endChannel(ctx context.Context, w http.ResponseWriter, id resource.ChannelID) error {
	existed, err := s.options.Store.EndChannel(ctx, id)
	if err != nil {
		return err
	}
	if s.endSockets(id); !existed {
		return errNoChannel
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (s *Service) connect(w http.ResponseWriter, r *http.Request, token string) error {
	k, err := s.admit(r)
	if err != nil {
		return err
	}
	defer k.release()
	// Filed before the channel is read, so that its ending cannot miss the socket.
	s.mu.Lock()
	k.channel = idOf(token)
	file(s.byChannel, k.channel, k)
	s.mu.Unlock()
	c, err := s.findChannel(r.Context(), token)
	if err == nil && !c.kept.Used {
		c.kept.Used = true
		err = s.options.Store.PutChannel(r.Context(), *c.kept, s.options.Sockets)
	}
	if err != nil {
		return err
	}
	defer time.AfterFunc(time.Until(c.endAt), func() { k.end(errChannelLapsed) }).Stop()

	// Before the handshake ends, so that a client misses nothing it does next.
	if err := s.listen(k, c.topic); err != nil {
		return err
	}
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
