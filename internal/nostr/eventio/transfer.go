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
	// retries double the pause, so they add up to about two minutes.
	retries = 7
)

var errWithheld = errors.New("the relay lists it, but sent no valid event for it")

// patiently calls the relay again for as long as it only asks us to slow down.
func (s *syncing) patiently(ctx context.Context, call func() error) error {
	for try := 0; ; try++ {
		err := call()
		refusal, refused := errors.AsType[*relayclient.RefusedError](err)
		if !refused || !strings.HasPrefix(refusal.Reason, "rate-limited:") {
			return err
		}
		if try == retries {
			// Only the text: this ends the sync, which a refusal of one event does not.
			return fmt.Errorf("the relay keeps saying %q; run the sync again later to go on", refusal.Reason)
		}
		select {
		case <-ctx.Done():
			return context.Cause(ctx)
		case <-time.After(s.pause << try):
		}
	}
}

// advance counts events as dealt with. The caller holds the lock.
func (s *syncing) advance(n int) {
	s.done += n
	s.Progress(s.done, s.found)
}

func (s *syncing) download(ctx context.Context, filter nostr.Filter, ids []string) error {
	group, running := errgroup.WithContext(ctx)
	group.SetLimit(queriesInFlight)
	for some := range slices.Chunk(ids, idsPerQuery) {
		if running.Err() != nil {
			break
		}
		group.Go(func() error {
			received, missing, err := s.fetch(running, filter, some)
			if err != nil {
				missing = nil // they were not withheld
			}
			return errors.Join(err, s.keep(running, received, missing))
		})
	}
	// What has arrived is stored even if the rest has failed.
	return errors.Join(cmp.Or(group.Wait(), context.Cause(ctx)), s.flush(context.WithoutCancel(ctx)))
}

// fetch asks until an answer brings nothing, since a relay may cut each one short.
func (s *syncing) fetch(ctx context.Context, filter nostr.Filter, ids []string) (received []*nostr.Event, missing []string, err error) {
	for missing = slices.Clone(ids); len(missing) > 0; {
		var answer []*nostr.Event
		filter.IDs, filter.Limit = missing, len(missing)
		err := s.patiently(ctx, func() (err error) {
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

func (s *syncing) keep(ctx context.Context, received []*nostr.Event, missing []string) error {
	s.mu.Lock()
	defer s.mu.Unlock()
	defer s.advance(len(received) + len(missing))
	for _, id := range missing {
		s.report.Withheld++
		s.Failed(id, errWithheld)
	}
	for _, e := range received {
		switch fault := s.Limits.Check(e); {
		case nip70.IsProtected(*e):
			s.report.Protected++
		case fault != nil:
			s.report.Received.Bad++
			s.Failed(e.ID, fault)
		default:
			s.unsaved, s.unsavedBytes = append(s.unsaved, e), s.unsavedBytes+len(signed.JSON(e))
		}
	}
	if len(s.unsaved) < batchEvents && s.unsavedBytes < batchBytes {
		return nil
	}
	return s.flush(context.WithoutCancel(ctx))
}

func (s *syncing) flush(ctx context.Context) error {
	batch := s.unsaved
	s.unsaved, s.unsavedBytes = nil, 0
	return s.report.Received.save(ctx, s.Store, batch)
}

func (s *syncing) upload(ctx context.Context, ids []string) error {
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

func (s *syncing) send(ctx context.Context, r events.Record) error {
	event, err := r.Event()
	if err != nil {
		return err
	}
	err = s.patiently(ctx, func() error { return s.Relay.Publish(ctx, event) })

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
