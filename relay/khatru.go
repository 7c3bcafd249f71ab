package relay

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"net"
	"runtime/debug"
	"time"

	"github.com/fiatjaf/khatru"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

const pingPeriod = 30 * time.Second

// newKhatru wires two khatru relays together, to bypass the parts of khatru that this
// package replaces. Events are routed to an inner relay that has no query hooks and no
// listeners, so khatru's deletion checks and its unsynchronized broadcast find nothing
// to work on. Requests stay on the root relay, which never broadcasts and so never
// iterates over its listeners.
func (r *Relay) newKhatru() *khatru.Relay {
	writes := khatru.NewRelay()
	writes.RejectEvent = append(writes.RejectEvent, func(ctx context.Context, e *nostr.Event) (bool, string) {
		return rejection(r.safely(func() error {
			if err := r.checkEvent(ctx, e); err != nil || !nostr.IsEphemeralKind(e.Kind) {
				return err
			}
			return r.Add(ctx, e) // The hook for ephemeral events cannot report a failure.
		}))
	})
	writes.StoreEvent = append(writes.StoreEvent, r.store)
	writes.ReplaceEvent = append(writes.ReplaceEvent, r.store)
	writes.OnEventSaved = append(writes.OnEventSaved, func(_ context.Context, e *nostr.Event) {
		// After this hook, khatru keeps every event with an expiration tag in an unbounded
		// heap. Dropping the tags prevents that.
		e.Tags = nil
	})
	writes.OnEphemeralEvent = append(writes.OnEphemeralEvent, func(context.Context, *nostr.Event) {})

	root := khatru.NewRouter()
	root.Route().Event(func(*nostr.Event) bool { return true }).Relay(writes)
	root.ServiceURL = r.opts.URL.String()
	root.Log = slog.NewLogLogger(r.opts.Log.Handler(), slog.LevelDebug)
	root.PingPeriod, root.MaxMessageSize = pingPeriod, 0 // The guard bounds messages.
	root.OnConnect = append(root.OnConnect, func(ctx context.Context) { sessionOf(ctx).connected(ctx) })
	root.RejectFilter = append(root.RejectFilter, func(ctx context.Context, _ nostr.Filter) (bool, string) {
		growStack(0)
		return rejection(r.safely(func() error { return sessionOf(ctx).answerRequest(ctx) }))
	})
	// Without this hook on the root, khatru refuses an ephemeral event because nobody
	// listens to it.
	root.OnEphemeralEvent = writes.OnEphemeralEvent
	root.OverwriteRelayInformation = append(root.OverwriteRelayInformation, r.information)
	return root.Relay
}

// growStack grows the stack of one of khatru's new goroutines to the size that a query
// needs, in one step and while there is little to copy. Letting it grow several times
// during the query costs a tenth of a small query's time.
//
//go:noinline
func growStack(i int) byte {
	var frame [8 << 10]byte
	return frame[i]
}

func (r *Relay) store(ctx context.Context, e *nostr.Event) error {
	err := r.safely(func() error { return r.Add(ctx, e) })
	if err != nil {
		// Anyone can replay a key's events, so an event that was not stored does not count
		// against that key's rate limit.
		r.eventsByKey.Refund(e.PubKey)
	}
	return err
}

// refusal is an error whose text goes to the client. It begins with a NIP-01 prefix
// such as "invalid:".
type refusal string

func (r refusal) Error() string { return string(r) }

func refuse(format string, args ...any) error { return refusal(fmt.Sprintf(format, args...)) }

const errInternal = refusal("error: the relay failed; its log has the cause")

// safely runs work and turns any error or panic into a refusal, logging those that are
// the relay's own fault. A panic in one of khatru's goroutines would otherwise end the
// whole process.
func (r *Relay) safely(work func() error) (err error) {
	defer func() {
		if cause := recover(); cause != nil {
			r.opts.Log.Error("panic in the relay", "cause", cause, "stack", string(debug.Stack()))
			err = errInternal
		}
	}()
	if err = work(); err == nil {
		return nil
	}
	_, refused := errors.AsType[refusal](err)
	switch {
	case refused || events.IsRejection(err):
		return refusal(err.Error())
	case errors.Is(err, events.ErrTimeout):
		return refuse("error: the query took over %s (--query-timeout); narrow it", r.opts.Limits.QueryTime)
	case errors.Is(err, context.Canceled) || errors.Is(err, net.ErrClosed):
		return refusal("error: the connection has ended")
	case errors.Is(err, fault.ErrUnavailable):
		r.warnOfOutage(err)
		return refusal("error: the relay cannot reach its database; try again in a moment")
	}
	r.opts.Log.Error("the relay failed", "error", err)
	if fault.DiskFull(err) {
		return refusal("error: the relay's disk is full; reading still works")
	}
	return errInternal
}

func (r *Relay) warnOfOutage(err error) {
	r.outage.Do(func() { r.opts.Log.Warn("the relay cannot reach its database", "error", err) })
}

// rejection converts an error to the result of one of khatru's Reject hooks.
func rejection(err error) (rejected bool, reason string) {
	if err != nil {
		return true, err.Error()
	}
	return false, ""
}
