package server

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/api/idp"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/base/ratelimit"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/nostr/upstream"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/store/idpdb"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/web/accountpage"
	"github.com/nostrpod/nostrpod/internal/web/identitypage"
	"github.com/nostrpod/nostrpod/pod"
	"github.com/nostrpod/nostrpod/relay"
	"github.com/nostrpod/nostrpod/webid"
)

// parts are what the routes lead to.
type parts struct {
	relay    *relay.Relay
	indexer  *upstream.Indexer // nil without --upstream
	podStore *poddb.DB
	pods     *podfs.Pods
	core     *podfs.Core
	solid    *pod.Host
	blobs    *blob.Store
	resolver *didresolver.Resolver
	auth     *bridge.Authenticator
	accounts *account.Service
	members  *accountdb.DB
	fetcher  *fetch.Client
	spent    accountdb.Ledger
	// releaseURL lets `nostrpod migrate url` run.
	releaseURL func()

	issuer      *idp.Issuer
	provider    *idp.Provider
	signIn      *signin.Handler
	accountPage *accountpage.Handler

	doctor       *doctor.Doctor
	identityPage *identitypage.Handler

	together
}

func wire(ctx context.Context, cfg *config.Serve, db *store.DB, log *slog.Logger) (p *parts, err error) {
	p = &parts{members: accountdb.New(db)}
	if p.releaseURL, err = lockInstallation(ctx, db, store.Shared); err != nil {
		return nil, err
	}
	if p.spent, err = accountdb.OpenLedger(ctx, db, time.Now); err == nil {
		p.relay, err = newRelay(cfg, db, p.members, p.spent, log)
	}
	if err != nil {
		p.close()
		return nil, err
	}
	p.indexer = newIndexer(cfg, p.relay, db, p.members, log)
	if err = p.wireIdentity(ctx, cfg, db, log); err == nil {
		err = p.wireLogins(ctx, cfg, db)
	}
	if err != nil {
		p.close()
		return nil, err
	}
	p.wireTogether(cfg, db, log)
	if err := p.wirePages(cfg, log); err != nil {
		p.close()
		return nil, err
	}
	return p, nil
}

// wireIdentity adds pods, accounts, the resolver and the bridge between them.
func (p *parts) wireIdentity(ctx context.Context, cfg *config.Serve, db *store.DB, log *slog.Logger) (err error) {
	p.fetcher = fetch.New(fetch.Options{
		Loopback: cfg.URL.Loopback(), MaxBytes: int64(cfg.MaxFetch), Timeout: cfg.FetchTimeout,
		PerCaller:   limiter[netip.Addr](cfg, cfg.FetchesPerMinute, time.Minute),
		MaxInFlight: cfg.MaxFetches, PerAddress: cfg.FetchesPerAddress,
	})
	if err := p.wirePods(ctx, cfg, db, log); err != nil {
		return err
	}
	p.accounts = &account.Service{Options: account.Options{
		Store: p.members, Pods: p.pods, Issuer: cfg.URL.String(), Policy: cfg.Signup, TokenLifetime: cfg.TokenLifetime, Now: time.Now,
		Signups: limiter[netip.Addr](cfg, cfg.SignupsPerHour, time.Hour),
		Logins:  limiter[string](cfg, cfg.LoginsPerMinute, time.Minute),
	}}
	resolving := didresolver.Options{
		Events: eventdb.New(db), Linked: p.accounts.Linked,
		Resolvers: cfg.Resolver, Fetcher: p.fetcher, CacheFor: cfg.FetchCache,
	}
	if p.indexer != nil {
		resolving.Refresh = p.indexer.Fetch
	}
	p.resolver = didresolver.New(resolving)
	p.issuer = &idp.Issuer{Store: idpdb.New(db), Accounts: p.accounts}
	p.auth = bridge.New(bridge.Options{
		URL: cfg.URL.String(), Schemes: cfg.Auth, RequirePayload: cfg.RequirePayload,
		Resolver: p.resolver, Index: p.pods, Spent: p.spent, Tokens: p.accounts,
		Issuer: p.issuer, Fetcher: p.fetcher, CacheFor: cfg.FetchCache,
		Profiles: webid.NewLoader(webid.LoaderOptions{Local: p.pods, Fetcher: p.fetcher, CacheFor: cfg.FetchCache}),
	})
	p.accounts.Claimed = p.auth.ClaimedWebIDs
	return nil
}

// limiter allows count in each period, all at once if need be. It is nil, and
// allows everything, with --rate-limit off.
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
	return account.FoundingInvite(ctx, p.members)
}

func (p *parts) close() {
	if p.releaseURL != nil {
		defer p.releaseURL()
	}
	if p.relay != nil {
		p.relay.Close()
	}
	if p.solid != nil {
		_ = p.solid.Close() // It has nothing to report.
	}
}
