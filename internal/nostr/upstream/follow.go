package upstream

import (
	"context"
	"errors"
	"slices"
	"sync"
	"sync/atomic"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
)

const (
	// liveAuthors is the number of authors in one subscription. It keeps the REQ under
	// strfry's limit of 128 KiB per message.
	liveAuthors = 1000
	// storedAuthors is the number of authors in one query. It keeps the answer under the
	// common limit of 500 events.
	storedAuthors = 100
)

// keepCurrent follows the keys, and starts again whenever the link reconnects.
func (l *link) keepCurrent(ctx context.Context) {
	for ctx.Err() == nil {
		state := l.state.Load()
		if state.err == nil && state.conn != nil {
			l.followOn(ctx, state.conn)
		}
		select {
		case <-state.replaced:
		case <-ctx.Done():
		}
	}
}

// followOn follows the keys until the connection ends. If the relay refuses, it keeps
// the connection and tries again later, because look-ups may still work.
func (l *link) followOn(ctx context.Context, conn *relayclient.Conn) {
	f := follower{link: l, conn: conn, live: &watch{}}
	defer func() { f.live.close() }()
	for {
		next := l.changed
		if err := f.refresh(ctx); err != nil && ctx.Err() == nil && conn.Err() == nil {
			l.log.Warn("cannot keep keys current", "error", err, "retry_in", l.timing.recheck)
			next = nil
		}
		if !f.wait(ctx, l.timing.minInterval, nil) || !f.wait(ctx, l.timing.recheck, next) {
			return
		}
	}
}

// follower is the state of following keys on one connection.
type follower struct {
	*link
	conn *relayclient.Conn
	live *watch
	// current holds the authors who are up to date: their stored events were copied while
	// a live subscription was open.
	current map[string]bool
}

// wait sleeps for longest, or until early fires. It returns false if the context or
// the connection has ended.
func (f *follower) wait(ctx context.Context, longest time.Duration, early <-chan struct{}) bool {
	select {
	case <-ctx.Done():
		return false
	case <-f.conn.Done():
		return false
	case <-early:
	case <-time.After(longest):
	}
	return true
}

// refresh brings the subscriptions in line with the keys to follow. It subscribes
// before it copies stored events, and opens new subscriptions before it closes the old
// ones, so that no event is missed.
func (f *follower) refresh(ctx context.Context) error {
	authors, err := f.followed(ctx)
	if err != nil {
		return err
	}
	if old := f.live; old.broken.Load() || !slices.Equal(authors, old.authors) {
		live, err := f.watch(ctx, authors)
		if err != nil {
			// The relay may limit subscriptions, so close the old ones before the next try.
			old.broken.Store(true)
			old.close()
			return err
		}
		old.close()
		current := map[string]bool{}
		for _, author := range authors {
			current[author] = f.current[author] && !old.broken.Load()
		}
		f.live, f.current = live, current
	}

	behind := slices.DeleteFunc(slices.Clone(authors), func(author string) bool { return f.current[author] })
	for some := range slices.Chunk(behind, storedAuthors) {
		if _, err := f.copyStored(ctx, f.conn, some); err != nil {
			return err
		}
		for _, author := range some {
			f.current[author] = true
		}
	}
	return nil
}

// A watch is the live subscriptions for a list of authors.
type watch struct {
	authors []string
	subs    []*relayclient.Subscription
	readers sync.WaitGroup
	broken  atomic.Bool // an event may have been missed
}

func (w *watch) close() {
	for _, sub := range w.subs {
		sub.Close()
	}
	w.readers.Wait()
}

// watch subscribes to the authors, and returns once the relay has confirmed every
// subscription.
func (f *follower) watch(ctx context.Context, authors []string) (*watch, error) {
	w := &watch{authors: authors}
	for some := range slices.Chunk(authors, liveAuthors) {
		if err := f.subscribe(ctx, w, some); err != nil {
			w.close()
			return nil, err
		}
	}
	return w, nil
}

func (f *follower) subscribe(ctx context.Context, w *watch, authors []string) error {
	// The limit is 1 because some relays read 0 as no limit, and some send no EOSE for it.
	sub, err := f.conn.Subscribe(ctx, nostr.Filter{Kinds: kinds, Authors: authors, Limit: 1})
	if err != nil {
		return err
	}
	w.subs = append(w.subs, sub)
	confirmed, ended := make(chan struct{}), make(chan error, 1)
	w.readers.Go(func() {
		defer sub.Close()
		err := f.copyLive(ctx, sub, confirmed)
		if !errors.Is(err, relayclient.ErrClosed) {
			w.broken.Store(true)
		}
		ended <- err
	})
	select {
	case <-confirmed:
		return nil
	case err := <-ended:
		return err
	case <-time.After(f.timing.confirm):
		return errors.New("the relay did not confirm a subscription")
	}
}

func (f *follower) copyLive(ctx context.Context, sub *relayclient.Subscription, confirmed chan<- struct{}) error {
	for {
		event, err := sub.Next(ctx)
		switch {
		case errors.Is(err, relayclient.ErrEndOfStored):
			close(confirmed)
		case errors.Is(err, relayclient.ErrBadEvent):
			f.log.Debug("ignored an event", "error", err)
		case err != nil:
			return err
		default:
			if err := f.add(ctx, event); err != nil {
				return err
			}
		}
	}
}
