package relay

import (
	"context"
	"time"

	"github.com/gobwas/ws"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

const (
	// forgetSentPeriod is about how long a subscription remembers which stored events it
	// was sent, in order not to send them again as live ones.
	forgetSentPeriod = 500 * time.Millisecond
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
		Event: func(record events.Record) { _ = r.safely(func() error { return r.onPeerEvent(record) }) }, // safely logs a failure.
		Inbox: r.listeners.recordLease,
		Rules: r.rulesChanged.Send,
		Gap: func() {
			r.rulesChanged.Send()
			// Announcements may have been lost, so subscribers are disconnected. Clients subscribe
			// again after a lost connection, but not after a CLOSED.
			for _, client := range r.hub.Clients() {
				if s, ok := client.(*session); ok {
					s.End(statusServiceRestart, "the relay may have missed events; subscribe again")
				}
			}
		},
	})
}

func (r *Relay) forgetSentEvents(ctx context.Context) error {
	return r.hub.ForgetSent(func() error { return r.opts.Peers.CatchUp(ctx) })
}

func (r *Relay) onPeerEvent(record events.Record) error {
	if r.hub.Deliver(record); record.Kind != nostr.KindNostrConnect {
		return nil
	}
	e, err := record.Event()
	if err == nil {
		r.listeners.deliver(e)
	}
	return err
}

// listenErr returns an error while this node receives no announcements, because a
// subscription would then miss events.
func (r *Relay) listenErr() error {
	if r.opts.Peers == nil {
		return nil
	}
	return r.opts.Peers.ListenErr()
}

// onOneNode wraps a job so that it is skipped while another node is running it.
func (r *Relay) onOneNode(name string, job func(context.Context) error) func(context.Context) error {
	if r.opts.Peers == nil {
		return job
	}
	return func(ctx context.Context) error { return r.opts.Peers.TryExclusive(ctx, name, job) }
}
