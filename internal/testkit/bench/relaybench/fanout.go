package relaybench

import (
	"context"
	"fmt"
	"slices"
	"strconv"
	"strings"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/testkit/bench/rig"
)

const (
	listenerCount = 500
	fanoutEvents  = 5000
)

// subscriptions is what each listener has open, as a client on screen would.
var subscriptions = []func(*asker) nostr.Filter{
	(*asker).feed, (*asker).mentions,
	(*asker).thread, (*asker).thread, (*asker).thread, (*asker).thread,
	(*asker).profile, (*asker).profile, (*asker).profile, (*asker).profile,
}

// A listener is one connection's requests and all that it must then receive.
type listener struct {
	requests []byte
	want     tally
}

func newListeners(a *asker, count int) []listener {
	m := newModel(a.posts)
	listeners := make([]listener, count)
	for i := range listeners {
		l := &listeners[i]
		for n, filter := range subscriptions {
			id, f := strconv.Itoa(n), filter(a)
			f.Limit, f.LimitZero = 0, true
			l.requests = append(l.requests, request(id, f)...)
			l.want.addAll(id, m.answer(f))
		}
	}
	return listeners
}

func (l *listener) receive(s *socket) error {
	var got tally
	for got.rows < l.want.rows {
		row, err := s.read()
		if err != nil {
			return fmt.Errorf("after %d of %d deliveries: %w", got.rows, l.want.rows, err)
		}
		if !row.is("EVENT") {
			return row.unexpected()
		}
		got.add(row.topic, row.eventID())
	}
	if got != l.want {
		return fmt.Errorf("a listener's %d deliveries are not the ones that match", got.rows)
	}
	return nil
}

// nothing is a request that no event answers.
var nothing = request("nothing", nostr.Filter{IDs: []string{strings.Repeat("0", 64)}})

// measureFanout counts deliveries, from the first post sent to the last one
// both acknowledged and delivered.
func measureFanout(ctx context.Context, r *rig.Rig, server *rig.Server, posts []post, listeners []listener) (rig.Result, error) {
	sockets, err := dial(ctx, server, len(listeners)+publishers, 32<<10)
	if err != nil {
		return rig.Result{}, err
	}
	defer sockets.close()
	audience := slices.Clip(sockets[:len(listeners)])
	deliveries := 0
	for i, s := range audience {
		if err := s.subscribe(listeners[i].requests, len(subscriptions)); err != nil {
			return rig.Result{}, server.Blame(fmt.Errorf("subscribe: %w", err))
		}
		deliveries += listeners[i].want.rows
	}

	result, err := r.Measure(ctx, server, fanout, func() (int, error) {
		q := &queue{posts: posts}
		return deliveries, sockets.each(ctx, func(i int, s *socket) error {
			if i < len(listeners) {
				return listeners[i].receive(s)
			}
			return q.publish(s)
		})
	})
	if err != nil {
		return result, err
	}
	// A delivery too many would come before this EOSE.
	if err := audience.each(ctx, func(_ int, s *socket) error { return s.subscribe(nothing, 1) }); err != nil {
		return result, server.Blame(fmt.Errorf("after the last delivery: %w", err))
	}
	return result, nil
}
