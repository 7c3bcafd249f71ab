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
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
)

var errChannelEnded = closeReason{websocket.StatusNormalClosure, "the channel has ended"}

var errChannelExpired = closeReason{websocket.StatusNormalClosure, "the channel has ended: it has reached its endAt (--channel-lifetime); subscribe again"}

// channel is a granted Subscription. Its token is its only credential.
type channel struct {
	Subscription
	token      string
	topic      podfs.Place
	subscriber Subscriber
	stored     *resource.Channel
}

func (s *Service) findChannel(ctx context.Context, token string) (*channel, error) {
	record, stored, err := s.loadSealed(ctx, forChannel, token)
	if record == nil {
		return nil, cmp.Or[error](err, errNoChannel)
	}
	r := packed.Read(record)
	c := &channel{Subscription: unpackSubscription(r), token: token, stored: stored}
	c.endAt = stored.EndsAt
	var located bool
	c.topic, located = s.options.Pods.Locate(c.Topic)
	if c.subscriber, err = s.options.Recall(Memo(r.Text())); err != nil || r.Err() != nil || !located {
		return nil, errNoChannel // Another release stored it, or the server's URL has changed.
	}
	return c, nil
}

func (s *Service) endChannelSockets(id resource.ChannelID) {
	s.mu.RLock()
	defer s.mu.RUnlock()
	for sock := range s.byChannel[id] {
		sock.end(errChannelEnded)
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
		return problem.New(http.StatusUnprocessableEntity, "bad-channel-times",
			"The channel would end before it starts. It can last until %s from now.", s.options.Lifetime).WithSetting("--channel-lifetime")
	}
	if c.token, err = s.storeSealed(ctx, forChannel, c.pack().Text(string(subscriber)), c.endAt); err != nil {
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
		ID:          s.options.Pods.Origin().String() + ServicePath + "/" + c.token,
		ReceiveFrom: s.options.Pods.Origin().WebSocket() + ServicePath + "/" + c.token,
		StartAt:     c.startAt, EndAt: c.endAt.UTC().Truncate(time.Millisecond), State: c.state,
	}
	if c.rate > 0 {
		description.Rate = "PT" + strconv.FormatFloat(c.rate.Seconds(), 'f', -1, 64) + "S"
	}
	w.Header().Set("Content-Type", rdf.JSONLD.MediaType())
	w.Header().Set("Cache-Control", "no-store")
	_ = json.NewEncoder(w).Encode(description) // This fails only if the client has gone.
}

var errNoChannel = problem.New(http.StatusNotFound, "no-such-channel",
	"There is no such channel: it has ended, or newer ones have pushed it out. Subscribe again.").WithSetting("--max-pod-sockets")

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
		return problem.New(http.StatusMethodNotAllowed, "method-not-allowed", "A channel can be read, or ended by DELETE.").With("Allow", "GET, HEAD, DELETE")
	}
	s.describeChannel(w, c)
	return nil
}

func (s *Service) endChannel(ctx context.Context, w http.ResponseWriter, id resource.ChannelID) error {
	existed, err := s.options.Store.EndChannel(ctx, id)
	if err != nil {
		return err
	}
	if s.endChannelSockets(id); !existed {
		return errNoChannel
	}
	w.WriteHeader(http.StatusNoContent)
	return nil
}

func (s *Service) connect(w http.ResponseWriter, r *http.Request, token string) error {
	sock, err := s.newSocket(r)
	if err != nil {
		return err
	}
	defer sock.release()
	// Register the socket before reading the channel, or a DELETE in between would miss it.
	s.mu.Lock()
	sock.channel = idOf(token)
	addTo(s.byChannel, sock.channel, sock)
	s.mu.Unlock()
	c, err := s.findChannel(r.Context(), token)
	if err == nil && !c.stored.Used {
		c.stored.Used = true
		err = s.options.Store.PutChannel(r.Context(), *c.stored, s.options.Sockets)
	}
	if err != nil {
		return err
	}
	defer time.AfterFunc(time.Until(c.endAt), func() { sock.end(errChannelExpired) }).Stop()

	// Subscribe before the handshake ends, so that the client is told of all that it does afterwards.
	if err := s.subscribe(sock, c.topic); err != nil {
		return err
	}
	if err := s.notifyIfChanged(r.Context(), sock, c); err != nil {
		return err
	}
	if sock.accept(w, r) {
		sock.run(func(string) error { return nil }, func(events []*podfs.Event) error { return s.deliver(sock, c, events) })
	}
	return nil
}

// notifyIfChanged sends a notification at once if the client has named a state that is outdated.
func (s *Service) notifyIfChanged(ctx context.Context, sock *socket, c *channel) error {
	if c.state == nil {
		return nil
	}
	current, err := s.options.Pods.VersionOf(ctx, c.topic)
	if err != nil {
		return err
	}
	event := &podfs.Event{Topic: c.topic, Activity: podfs.Delete, Object: c.topic.Path, Time: time.Now()}
	if current != 0 {
		// The state may be any representation's tag, with or without its quotes.
		version, _, _ := strings.Cut(strings.Trim(*c.state, `"`), "-")
		if `"`+version+`"` == podfs.Tag(current, podfs.AsStored) {
			return nil
		}
		event.Activity, event.Version = podfs.Update, current
	}
	sock.enqueue(event)
	return nil
}

func (s *Service) deliver(sock *socket, c *channel, events []*podfs.Event) error {
	events = slices.DeleteFunc(events, func(e *podfs.Event) bool { return e.Activity == podfs.MemberUpdate || e.Time.Before(c.startAt) })
	if c.rate > 0 && len(events) > 1 {
		events = events[len(events)-1:]
	}
	for _, event := range events {
		if allowed, err := mayDeliver(sock.ctx, c.subscriber, event); err != nil {
			return err
		} else if !allowed {
			continue
		}
		if err := sock.send(s.notification(c, event)); err != nil {
			return err
		}
		if c.rate > 0 {
			select {
			case <-time.After(c.rate):
			case <-sock.ctx.Done():
			}
		}
	}
	return nil
}

func (s *Service) notification(c *channel, event *podfs.Event) []byte {
	message := struct {
		Context   []string       `json:"@context"`
		ID        string         `json:"id"`
		Type      podfs.Activity `json:"type"`
		Object    string         `json:"object"`
		Target    string         `json:"target,omitempty"`
		State     string         `json:"state,omitempty"`
		Published time.Time      `json:"published"`
	}{
		Context: []string{strings.TrimSuffix(ns.AS, "#"), c.context}, ID: "urn:nostrpod:" + rand.Text(),
		Type: event.Activity, Object: c.Topic, Published: event.Time.UTC().Truncate(time.Millisecond),
	}
	if event.Object != c.topic.Path {
		_, member := event.Object.Split()
		message.Object, message.Target = c.Topic+member, c.Topic
	}
	if event.Activity != podfs.Delete {
		message.State = podfs.Tag(event.Version, podfs.AsStored)
	}
	text, _ := json.Marshal(message) // Strings and the present date always encode.
	return text
}
