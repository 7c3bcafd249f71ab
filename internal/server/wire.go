package server

import (
	"context"
	"log/slog"
	"time"

	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/nostr/upstream"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/relay"
)

// parts is everything that a running server is made of.
type parts struct {
	*services
	*frontEnds
	relay   *relay.Relay
	indexer *upstream.Indexer // nil without --upstream
	// unlock releases the lock that keeps `nostrpod migrate url` from running beside a server.
	unlock func()
}

// wire builds the server from the bottom layer up. Each step uses only what the
// steps before it made, and every part is complete when it is constructed. The
// routes that lead to the front ends are in routes.go.
func wire(ctx context.Context, cfg *config.Serve, db *store.DB, log *slog.Logger) (_ *parts, err error) {
	unlock, err := lockInstallation(ctx, db, store.Shared)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			unlock()
		}
	}()

	// Stores.
	stores, err := openStores(ctx, cfg, db)
	if err != nil {
		return nil, err
	}
	spent, err := accountdb.OpenLedger(ctx, db, time.Now)
	if err != nil {
		return nil, err
	}

	// The relay needs only stores. It comes this early because the resolver asks
	// the indexer for events, and the indexer hands what it finds to the relay.
	nostrRelay, err := newRelay(cfg, db, stores.accountStore, spent, log)
	if err != nil {
		return nil, err
	}
	defer func() {
		if err != nil {
			nostrRelay.Close()
		}
	}()
	indexer := newIndexer(cfg, nostrRelay, db, stores.accountStore, log)

	// Pods, then accounts and identity, then the core that decides access.
	identity, err := newIdentity(ctx, cfg, stores, spent, indexer, log)
	if err != nil {
		return nil, err
	}
	identity.upgrade(ctx, log)
	services := newServices(cfg, identity, log)

	// Front ends.
	frontEnds, err := newFrontEnds(ctx, cfg, services, nostrRelay, spent, log)
	if err != nil {
		return nil, err
	}
	return &parts{services: services, frontEnds: frontEnds, relay: nostrRelay, indexer: indexer, unlock: unlock}, nil
}

func (p *parts) close() {
	defer p.unlock()
	p.relay.Close()
	_ = p.solid.Close() // It never fails.
}

// limiter allows count events in each period, even in one burst. With --rate-limit off it
// is nil, which allows everything.
func limiter[K comparable](cfg *config.Serve, count int, period time.Duration) *ratelimit.Limiter[K] {
	if !cfg.RateLimited() {
		return nil
	}
	return ratelimit.New[K](float64(count)/period.Seconds(), count)
}

func (p *parts) foundingInvite(ctx context.Context) (string, error) {
	if p.accounts.Policy != account.ByInvite {
		return "", nil
	}
	return account.FoundingInvite(ctx, p.accountStore)
}
