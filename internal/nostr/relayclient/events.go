package relayclient

import (
	"context"
	"errors"
	"fmt"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

// The most that one Query reads from a relay, including the events that it discards.
const (
	maxQueryEvents = 10_000
	maxQueryBytes  = 64 << 20
)

var (
	// ErrEndOfStored is returned once by Next, between stored and live events.
	ErrEndOfStored = errors.New("end of stored events")
	// ErrBadEvent is returned by Next for an event that is malformed, forged or
	// not asked for. The subscription goes on.
	ErrBadEvent = errors.New("the relay sent a bad event")
)

// Publish sends an event and waits for the relay to accept it. A refusal is a
// *RefusedError; an event that the relay had already counts as accepted.
func (c *Conn) Publish(ctx context.Context, event *nostr.Event) error {
	in := c.listen(topic(event.ID))
	defer in.close()
	if err := c.send(ctx, "EVENT", event); err != nil {
		return err
	}
	m, err := in.answer(ctx, "OK")
	if err != nil {
		return err
	}
	if string(m.raw(0)) == "true" || strings.HasPrefix(m.text(1), "duplicate:") {
		return nil
	}
	return m.refusal(1)
}

// Query returns the stored events that match a filter, each once, in the
// relay's order. Bad events are left out. It fails unless the relay says that
// it has sent everything, so an empty result means that there is nothing.
func (c *Conn) Query(ctx context.Context, filter nostr.Filter) ([]*nostr.Event, error) {
	sub, err := c.Subscribe(ctx, filter)
	if err != nil {
		return nil, err
	}
	defer sub.Close()

	var events []*nostr.Event
	seen := map[string]bool{}
	for n := 0; n <= maxQueryEvents && sub.received <= maxQueryBytes; n++ {
		event, err := sub.Next(ctx)
		switch {
		case errors.Is(err, ErrEndOfStored):
			return events, nil
		case errors.Is(err, ErrBadEvent):
		case err != nil:
			return nil, err
		case !seen[event.ID]:
			seen[event.ID] = true
			events = append(events, event)
		}
	}
	return nil, fmt.Errorf("the relay sent more than %d events or %d MiB for one query", maxQueryEvents, maxQueryBytes>>20)
}

// A Subscription yields stored events and then live ones. Keep calling Next or close
// it, because an unread subscription blocks its whole connection.
type Subscription struct {
	in       *inbox
	filters  nostr.Filters
	live     bool
	received int // bytes
}

// Subscribe asks for the events that match any of the filters.
func (c *Conn) Subscribe(ctx context.Context, filters ...nostr.Filter) (*Subscription, error) {
	in := c.listen("")
	request := []any{"REQ", in.topic}
	for _, f := range filters {
		request = append(request, f)
	}
	if err := c.send(ctx, request...); err != nil {
		in.close()
		return nil, err
	}
	return &Subscription{in: in, filters: filters}, nil
}

// Next returns the next event, verified and matching. Any error other than
// ErrEndOfStored and ErrBadEvent is final. One goroutine may call it at a time.
func (s *Subscription) Next(ctx context.Context) (*nostr.Event, error) {
	timeout, labels := time.After(s.in.conn.answerTimeout), []string{"EVENT", "CLOSED", "EOSE"}
	if s.live {
		timeout, labels = nil, labels[:2]
	}
	m, err := s.in.next(ctx, timeout, labels...)
	if err != nil {
		return nil, err
	}
	switch m.label {
	case "CLOSED":
		s.in.close()
		return nil, m.refusal(0)
	case "EOSE":
		s.live = true
		return nil, ErrEndOfStored
	}
	s.received += len(m.raw(0))
	event, err := s.check(m.raw(0))
	if err != nil {
		return nil, fmt.Errorf("%w: %s", ErrBadEvent, printable(err.Error()))
	}
	return event, nil
}

func (s *Subscription) check(data []byte) (*nostr.Event, error) {
	event, err := signed.ParseEvent(data)
	if err != nil {
		return nil, err
	}
	if !s.filters.Match(event) {
		return nil, errors.New("it does not match the filter")
	}
	return event, signed.Verify(event)
}

// Close ends the subscription. It may be called twice, and concurrently with Next.
func (s *Subscription) Close() {
	if c := s.in.conn; s.in.close() {
		_ = c.send(c.lifetime, "CLOSE", s.in.topic) // This fails only if the connection has ended.
	}
}
