package upstream

import (
	"context"
	"errors"
	"fmt"
	"log/slog"
	"sync/atomic"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip70"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
)

// surplusFactor times the number of events that can be current is the most that one
// query reads. It allows for relays that keep old versions.
const surplusFactor = 4

// A link is the connection to one upstream relay. It reconnects when the connection
// drops.
type link struct {
	*Indexer
	url     string
	log     *slog.Logger
	changed jobs.Signal // there are new keys to follow
	state   atomic.Pointer[linkState]
}

// linkState is a connection, or the reason why there is none. Before the first
// attempt it is neither.
type linkState struct {
	conn *relayclient.Conn
	err  error
	// replaced is closed once there is a newer state.
	replaced chan struct{}
}

func newLink(x *Indexer, url string) *link {
	l := &link{Indexer: x, url: url, log: x.log.With("upstream", url), changed: jobs.NewSignal()}
	l.state.Store(&linkState{replaced: make(chan struct{})})
	return l
}

func (l *link) run(ctx context.Context) {
	for failures := 0; ; failures++ {
		conn, err := relayclient.Dial(ctx, l.url)
		close(l.state.Swap(&linkState{conn, err, make(chan struct{})}).replaced)
		if err == nil {
			connected := time.Now()
			select {
			case <-conn.Done():
			case <-ctx.Done():
			}
			err = conn.Err()
			conn.Close()
			// A relay that accepts and then drops us is still failing.
			if time.Since(connected) > l.timing.recheck {
				failures = 0
			}
		}
		if ctx.Err() != nil {
			return
		}
		pause := l.timing.retry(failures)
		l.log.Warn("upstream relay is unreachable", "error", err, "retry_in", pause.Round(time.Millisecond))
		select {
		case <-ctx.Done():
			return
		case <-time.After(pause):
		}
	}
}

// lookUp copies one key's events and reports whether there were any.
func (l *link) lookUp(ctx context.Context, key didresolver.Key) (bool, error) {
	state := l.state.Load()
	if state.conn == nil && state.err == nil {
		select {
		case <-state.replaced:
			state = l.state.Load()
		case <-ctx.Done():
			return false, fmt.Errorf("connect to %s: %w", l.url, context.Cause(ctx))
		}
	}
	if state.err != nil {
		return false, state.err
	}
	copied, err := l.copyStored(ctx, state.conn, []string{key.Hex()})
	if err != nil {
		err = fmt.Errorf("ask %s: %w", l.url, err)
	}
	return copied > 0, err
}

// copyStored copies the relay's stored events of some authors as they arrive, and
// returns how many were valid.
func (l *link) copyStored(ctx context.Context, conn *relayclient.Conn, authors []string) (copied int, err error) {
	possible := len(authors) * len(kinds)
	sub, err := conn.Subscribe(ctx, nostr.Filter{Kinds: kinds, Authors: authors, Limit: possible * surplusFactor})
	if err != nil {
		return 0, err
	}
	defer sub.Close()
	for range possible*surplusFactor + 1 {
		event, err := sub.Next(ctx)
		switch {
		case errors.Is(err, relayclient.ErrEndOfStored):
			return copied, nil
		case errors.Is(err, relayclient.ErrBadEvent):
			l.log.Debug("ignored an event", "error", err)
			continue
		case err != nil:
			return copied, err
		}
		if err := l.add(ctx, event); err != nil {
			return copied, err
		}
		copied++
	}
	return copied, errors.New("the relay sent more events than were asked for")
}

func (l *link) add(ctx context.Context, event *nostr.Event) error {
	if nip70.IsProtected(*event) { // Only its author may put a protected event on a relay.
		return nil
	}
	return l.store.Add(ctx, event)
}
