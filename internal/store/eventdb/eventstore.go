package eventdb

import (
	"context"
	"log/slog"

	"github.com/fiatjaf/eventstore"
	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/nostr/events"
)

var (
	_ eventstore.Store   = (*Store)(nil)
	_ eventstore.Counter = (*Store)(nil)
)

// Init does nothing: the database is opened by its owner.
func (s *Store) Init() error { return nil }

// Close does nothing: the database is closed by its owner.
func (s *Store) Close() {}

// ReplaceEvent is SaveEvent, which handles replaceable kinds by itself.
func (s *Store) ReplaceEvent(ctx context.Context, e *nostr.Event) error { return s.SaveEvent(ctx, e) }

// QueryEvents is Query for an anonymous reader, who sees no private messages. The
// channel cannot carry an error, so errors are only logged.
func (s *Store) QueryEvents(ctx context.Context, filter nostr.Filter) (chan *nostr.Event, error) {
	f, err := events.FilterOf(filter)
	if err != nil {
		return nil, err
	}
	found := make(chan *nostr.Event)
	go func() {
		defer close(found)
		err := s.Query(ctx, events.Query{Filter: f}, func(r events.Record) error {
			e, err := r.Event()
			if err != nil {
				return err
			}
			select {
			case found <- e:
				return nil
			case <-ctx.Done():
				return ctx.Err()
			}
		})
		if err != nil && ctx.Err() == nil {
			slog.ErrorContext(ctx, "event query failed", "error", err)
		}
	}()
	return found, nil
}

// CountEvents is Count for an anonymous reader.
func (s *Store) CountEvents(ctx context.Context, filter nostr.Filter) (int64, error) {
	f, err := events.FilterOf(filter)
	if err != nil {
		return 0, err
	}
	return s.Count(ctx, events.Query{Filter: f})
}
