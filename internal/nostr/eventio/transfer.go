package eventio

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"slices"
	"strings"
	"time"

	"github.com/nbd-wtf/go-nostr"
	"github.com/nbd-wtf/go-nostr/nip70"
	"golang.org/x/sync/errgroup"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/nostr/signed"
)

const (
	// idsPerQuery fits the limits of most relays, and bounds the memory of an answer.
	idsPerQuery     = 100
	queriesInFlight = 4
	eventsInFlight  = 32
	// retries is how often a rate-limited call is repeated. The pause doubles each time,
	// and adds up to about two minutes.
	retries = 7
)

var errWithheld = errors.New("the relay lists it, but sent no valid event for it")

// retryIfRateLimited repeats call, with growing pauses, while the relay refuses it as
// rate-limited.
func (s *syncRun) retryIfRateLimited(ctx context.Context, call func() error) error {
	for try := 0; ; try++ {
		err := call()
		refusal, refused := errors.AsType[*relayclient.RefusedError](err)
		if !refused || !strings.HasPrefix(refusal.Reason, "rate-limited:") {
			return err
		}
		if try == retries {
			// The refusal is not wrapped. Callers skip one event after a RefusedError, but this
			// must end the sync.
			return fmt.Errorf("the relay keeps saying %q; run the sync again later to go on", refusal.Reason)
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(s.pause << try):
		}
	}
}

// advance counts n events as handled. The caller holds the lock.
func (s *syncRun) advance(n int) {
	s.done += n
	s.Progress(s.done, s.found)
}

func (s *syncRun) download(ctx context.Context, filter nostr.Filter, ids []string) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(queriesInFlight)
	for some := range slices.Chunk(ids, idsPerQuery) {
		if running.Err() != nil {
			break
		}
		group.Go(func() error {
			received, missing, err := s.fetch(running, filter, some)
			if err != nil {
				missing = nil // The query failed, so these do not count as withheld.
			}
			return errors.Join(err, s.collect(running, received, missing))
		})
	}
	// What has arrived is stored even if the rest has failed.
	return errors.Join(cmp.Or(group.Wait(), context.Cause(ctx)), s.flush(context.WithoutCancel(ctx)))
}

// fetch asks for the missing ids again until an answer is empty, because a relay may
// truncate each answer.
func (s *syncRun) fetch(ctx context.Context, filter nostr.Filter, ids []string) (received []*nostr.Event, missing []string, err error) {
	for missing = slices.Clone(ids); len(missing) > 0; {
		var answer []*nostr.Event
		filter.IDs, filter.Limit = missing, len(missing)
		err := s.retryIfRateLimited(ctx, func() (err error) {
			answer, err = s.Relay.Query(ctx, filter)
			return err
		})
		if err != nil || len(answer) == 0 {
			return received, missing, err
		}
		received = append(received, answer...)
		missing = slices.DeleteFunc(missing, func(id string) bool {
			return slices.ContainsFunc(answer, func(e *nostr.Event) bool { return e.ID == id })
		})
	}
	return received, nil, nil
}

func (s *syncRun) collect(ctx context.Context, received []*nostr.Event, missing []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.advance(len(received) + len(missing))
	for _, id := range missing {
		s.report.Withheld++
		s.Failed(id, errWithheld)
	}
	for _, e := range received {
		switch err := s.Limits.Check(e); {
		case nip70.IsProtected(*e):
			s.report.Protected++
		case err != nil:
			s.report.Received.Bad++
			s.Failed(e.ID, err)
		default:
			s.unsaved, s.unsavedBytes = append(s.unsaved, e), s.unsavedBytes+len(signed.JSON(e))
		}
	}
	if len(s.unsaved) < batchEvents && s.unsavedBytes < batchBytes {
		return nil
	}
	return s.flush(context.WithoutCancel(ctx))
}

func (s *syncRun) flush(ctx context.Context) error {
	batch := s.unsaved
	s.unsaved, s.unsavedBytes = nil, 0
	return s.report.Received.save(ctx, s.Store, batch)
}

func (s *syncRun) upload(ctx context.Context, ids []string) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(eventsInFlight)
	var err error
	for some := range slices.Chunk(ids, idsPerQuery) {
		filter, gone := events.Everything(), len(some)
		filter.IDs = slices.Sorted(slices.Values(some))
		err = s.Store.Query(running, asOperator(filter), func(r events.Record) error {
			gone--
			group.Go(func() error { return s.send(running, r) })
			return context.Cause(running)
		})
		if err != nil {
			break
		}
		s.mu.Lock()
		s.advance(gone) // replaced or deleted since they were compared
		s.mu.Unlock()
	}
	if failure := group.Wait(); failure != nil {
		return failure
	}
	return err
}

func (s *syncRun) send(ctx context.Context, r events.Record) error {
	event, err := r.Event()
	if err != nil {
		return err
	}
	err = s.retryIfRateLimited(ctx, func() error { return s.Relay.Publish(ctx, event) })

	s.mu.Lock()
	defer s.mu.Unlock()
	switch _, refused := errors.AsType[*relayclient.RefusedError](err); {
	case refused:
		s.report.Refused++
		s.Failed(event.ID, err)
	case err != nil:
		return fmt.Errorf("send %s: %w", event.ID, err)
	default:
		s.report.Sent++
	}
	s.advance(1)
	return nil
}
