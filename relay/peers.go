package relay

import (
	"context"
	"time"

	"github.com/gobwas/ws"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

const (
	// settlePeriod is about how long a subscription remembers its stored events.
	settlePeriod = 500 * time.Millisecond
	// statusServiceRestart asks a client to connect again.
	statusServiceRestart ws.StatusCode = 1012
)

// listenToPeers subscribes to the announcements of all nodes, this one included.
// On a shared database they are the only source of live events.
func (r *Relay) listenToPeers() (stop func()) {
	if r.opts.Peers == nil {
		return func() {}
	}
	return r.opts.Peers.Listen(events.Listener{
		Event: func(record events.Record) { _ = r.safely(func() error { return r.hear(record) }) }, // It has logged the failure.
		Inbox: r.listeners.note,
		Rules: r.rulesChanged.Send,
		Gap: func() {
			r.rulesChanged.Send()
			// Clients subscribe again after a lost connection, but not after a CLOSED.
			for _, client := range r.hub.Clients() {
				if s, ok := client.(*session); ok {
					s.End(statusServiceRestart, "the relay may have missed events; subscribe again")
				}
			}
		},
	})
}

func (r *Relay) forgetSentEvents(ctx context.Context) error {
	return r.hub.Settle(func() error { return r.opts.Peers.CatchUp(ctx) })
}

func (r *Relay) hear(record events.Record) error {
	if r.hub.Deliver(record); record.Kind != nostr.KindNostrConnect {
		return nil
	}
	e, err := record.Event()
	if err == nil {
		r.listeners.pass(e)
	}
	return err
}

// hearing fails while a subscription would miss events.
func (r *Relay) hearing() error {
	if r.opts.Peers == nil {
		return nil
	}
	return r.opts.Peers.ListenErr()
}

// alone keeps a chore to one node at a time.
func (r *Relay) alone(name string, chore func(context.Context) error) func(context.Context) error {
	if r.opts.Peers == nil {
		return chore
	}
	return func(ctx context.Context) error { return r.opts.Peers.Alone(ctx, name, chore) }
}
