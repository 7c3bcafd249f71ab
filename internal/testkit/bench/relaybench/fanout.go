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

// subscriptions are the filters that each listener has open, modelled on a client in use.
var subscriptions = []func(*filterMaker) nostr.Filter{
	(*filterMaker).feed, (*filterMaker).mentions,
	(*filterMaker).thread, (*filterMaker).thread, (*filterMaker).thread, (*filterMaker).thread,
	(*filterMaker).profile, (*filterMaker).profile, (*filterMaker).profile, (*filterMaker).profile,
}

// A listener is one connection's requests and all that it must then receive.
type listener struct {
	requests []byte
	want     checksum
}

func newListeners(maker *filterMaker, count int) []listener {
	m := newModel(maker.posts)
	listeners := make([]listener, count)
	for i := range listeners {
		l := &listeners[i]
		for n, filter := range subscriptions {
			id, f := strconv.Itoa(n), filter(maker)
			f.Limit, f.LimitZero = 0, true
			l.requests = append(l.requests, request(id, f)...)
			l.want.addAll(id, m.answer(f))
		}
	}
	return listeners
}

func (l *listener) receive(s *socket) error {
	var got checksum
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

// emptyRequest is a request that matches no event.
var emptyRequest = request("nothing", nostr.Filter{IDs: []string{strings.Repeat("0", 64)}})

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
			return rig.Result{}, server.WrapError(fmt.Errorf("subscribe: %w", err))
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
	// Any extra delivery would arrive before this EOSE, and fail the check.
	if err := audience.each(ctx, func(_ int, s *socket) error { return s.subscribe(emptyRequest, 1) }); err != nil {
		return result, server.WrapError(fmt.Errorf("after the last delivery: %w", err))
	}
	return result, nil
}
