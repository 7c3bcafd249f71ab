package server

import (
	"context"
	"log/slog"
	"time"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/nostr/eventio"
	"github.com/nostrpod/nostrpod/internal/nostr/events"
	"github.com/nostrpod/nostrpod/internal/nostr/upstream"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/relay"
)

// newIndexer returns nil without --upstream.
func newIndexer(cfg *config.Serve, r *relay.Relay, db *store.DB, members relay.Members, log *slog.Logger) *upstream.Indexer {
	if len(cfg.Upstreams) == 0 {
		return nil
	}
	o := upstream.Options{
		Keys: cfg.UpstreamKeys, Rate: cfg.UpstreamRate, Timeout: cfg.UpstreamTimeout, Log: log,
		Store: indexerStore{
			Store: eventdb.New(db), relay: r, members: members, log: log,
			limits: eventio.Limits{Size: int(cfg.MaxMessage), Lead: time.Duration(cfg.MaxEventLead)},
		},
	}
	for _, url := range cfg.Upstreams {
		o.URLs = append(o.URLs, string(url))
	}
	if !db.Shared() {
		return upstream.New(o)
	}
	o.Announce = func(ctx context.Context, key didresolver.Key) error {
		return db.Announce(ctx, store.ChannelFollows, key[:])
	}
	indexer := upstream.New(o)
	// The listener is never stopped, because it is needed for as long as the database is
	// open.
	db.Listen(store.ChannelFollows, store.Listener{OnMessage: func(key []byte, own bool) {
		if !own && len(key) == len(didresolver.Key{}) {
			indexer.Follow(didresolver.Key(key))
		}
	}})
	return indexer
}

// indexerStore is the indexer's view of the relay. It adds events through the relay
// and not straight to the database, so that subscribers receive them.
type indexerStore struct {
	*eventdb.Store
	relay   *relay.Relay
	members relay.Members
	limits  eventio.Limits
	log     *slog.Logger
}

func (s indexerStore) Members(ctx context.Context) ([]didresolver.Key, error) {
	return s.members.Members(ctx)
}

func (s indexerStore) Add(ctx context.Context, event *nostr.Event) error {
	if err := s.limits.Check(event); err != nil {
		s.log.DebugContext(ctx, "ignored an upstream event", "id", event.ID, "error", err)
		return nil
	}
	if err := s.relay.Add(ctx, event); !events.IsRejection(err) {
		return err
	}
	return nil
}
