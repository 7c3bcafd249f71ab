package server

import (
	"context"
	"log/slog"
	"net/netip"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/account/doctor"
	"github.com/nostrpod/nostrpod/internal/account/groups"
	"github.com/nostrpod/nostrpod/internal/account/members"
	"github.com/nostrpod/nostrpod/internal/account/overview"
	"github.com/nostrpod/nostrpod/internal/account/profilecopy"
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
	"github.com/nostrpod/nostrpod/webid"
)

// stores are the tables and files that the layers above share.
type stores struct {
	db           *store.DB
	accountStore *accountdb.DB
	appStore     *idpdb.DB
	eventStore   *eventdb.Store
	podStore     *poddb.DB
	blobs        *blob.Store
}

func openStores(ctx context.Context, cfg *config.Serve, db *store.DB) (*stores, error) {
	blobs, err := openBlobs(ctx, db, cfg.Blobs)
	if err != nil {
		return nil, err
	}
	podStore, err := poddb.Open(ctx, db)
	if err != nil {
		return nil, err
	}
	return &stores{db: db, accountStore: accountdb.New(db), appStore: idpdb.New(db), eventStore: eventdb.New(db), podStore: podStore, blobs: blobs}, nil
}

func newPods(ctx context.Context, cfg *config.Serve, s *stores, owners podfs.Owners, fetcher *fetch.Client, log *slog.Logger) (*podfs.Pods, error) {
	return podfs.New(ctx, podfs.Options{
		Origin: cfg.URL, Layout: addressOf(cfg).Layout, Store: s.podStore, Blobs: s.blobs, Fetcher: fetcher, FetchCache: cfg.FetchCache, Log: log,
		Owners: owners,
		Limits: podfs.Limits{
			Quota:          int64(cfg.Quota),
			InboxQuota:     int64(cfg.InboxQuota),
			Upload:         int64(cfg.MaxUpload),
			Path:           cfg.MaxPath,
			RDF:            int64(cfg.MaxRDF),
			RDFDepth:       cfg.MaxRDFDepth,
			AccessDocument: int64(cfg.MaxAccessDocument),
			ACLGroups:      cfg.MaxACLGroups,
			Cache:          int64(cfg.PodCache),
		},
	})
}

// identity is the pods, their accounts, and what turns a credential into an agent.
// The operator's commands need no more than this.
type identity struct {
	*stores
	fetcher  *fetch.Client
	pods     *podfs.Pods
	accounts *account.Service
	resolver *didresolver.Resolver
	issuer   *apps.Issuer
	auth     *bridge.Authenticator
}

// newIdentity takes a nil ledger from a command, which authenticates nobody, and a
// nil indexer when there are no upstream relays.
func newIdentity(ctx context.Context, cfg *config.Serve, s *stores, spent bridge.Ledger, indexer *upstream.Indexer, log *slog.Logger) (*identity, error) {
	fetcher := fetch.New(fetch.Options{
		Loopback: cfg.URL.Loopback(), MaxBytes: int64(cfg.MaxFetch), Timeout: cfg.FetchTimeout,
		PerCaller:   limiter[netip.Addr](cfg, cfg.FetchesPerMinute, time.Minute),
		MaxInFlight: cfg.MaxFetches, PerAddress: cfg.FetchesPerAddress,
	})
	keyring := &account.Keyring{Store: s.accountStore, Events: s.eventStore, Now: time.Now}
	pods, err := newPods(ctx, cfg, s, keyring, fetcher, log)
	if err != nil {
		return nil, err
	}

	// This is the only cycle: accounts ask the authenticator which WebIDs a key has
	// claimed, and the authenticator asks accounts about tokens and linked keys.
	// Nothing calls the closure before auth is set below.
	var auth *bridge.Authenticator
	claimed := func(ctx context.Context, key didresolver.Key) ([]string, error) { return auth.ClaimedWebIDs(ctx, key) }

	passwordTries := 0
	if cfg.RateLimited() {
		passwordTries = cfg.LoginsPerMinute
	}
	accounts := &account.Service{Options: account.Options{
		Store: s.accountStore, Pods: pods, Keyring: keyring, Claimed: claimed, Issuer: cfg.URL.String(), Policy: cfg.Signup, TokenLifetime: cfg.TokenLifetime, Now: time.Now,
		Signups:       limiter[netip.Addr](cfg, cfg.SignupsPerHour, time.Hour),
		Logins:        limiter[string](cfg, cfg.LoginsPerMinute, time.Minute),
		PasswordTries: passwordTries,
	}}
	resolving := didresolver.Options{Events: s.eventStore, Linked: accounts.Linked, Resolvers: cfg.Resolver, Fetcher: fetcher, CacheFor: cfg.FetchCache}
	if indexer != nil {
		resolving.Refresh = indexer.Fetch
	}
	resolver := didresolver.New(resolving)
	issuer := &apps.Issuer{Store: s.appStore, Accounts: accounts}
	auth = bridge.New(bridge.Options{
		URL: cfg.URL.String(), Schemes: cfg.Auth, RequirePayload: cfg.RequirePayload,
		Resolver: resolver, Index: pods, History: accounts, Spent: spent, Tokens: accounts,
		Issuer: issuer, Fetcher: fetcher, CacheFor: cfg.FetchCache,
		Profiles: webid.NewLoader(webid.LoaderOptions{Local: pods, Fetcher: fetcher, CacheFor: cfg.FetchCache}),
	})
	return &identity{stores: s, fetcher: fetcher, pods: pods, accounts: accounts, resolver: resolver, issuer: issuer, auth: auth}, nil
}

// upgrade finishes what a migration of the schema has begun. One account with an unreadable
// document must not keep the others from being served, so a failure is only logged.
func (id *identity) upgrade(ctx context.Context, log *slog.Logger) {
	if err := id.accounts.Upgrade(ctx); err != nil {
		log.ErrorContext(ctx, "the keys and groups of some accounts from an earlier release could not be brought up to date", "error", err)
	}
}

// services are the core that decides access to pods, and the rest of the logic
// that the front ends share.
type services struct {
	*identity
	groups    *groups.Service
	core      *podfs.Core
	apps      *apps.Service
	overviews *overview.Service
	members   *members.Service
	copier    *profilecopy.Service
	doctor    *doctor.Doctor
}

func newServices(cfg *config.Serve, id *identity, log *slog.Logger) *services {
	nostrGroups := groups.New(groups.Options{
		URL: cfg.URL, Events: id.eventStore, Auth: id.auth, Accounts: id.accounts, Members: id.accountStore, Pods: id.pods,
		CacheBytes: int64(cfg.PodCache) / 4, Fetches: cfg.MaxGroupFetches, Now: time.Now,
		Served: limiter[netip.Addr](cfg, cfg.GroupMembersPerMinute, time.Minute),
	})
	appService := &apps.Service{Store: id.appStore, Accounts: id.accounts, Issuer: id.issuer, Pods: id.pods}
	return &services{
		identity:  id,
		groups:    nostrGroups,
		core:      podfs.NewCore(id.pods, nostrGroups),
		apps:      appService,
		overviews: &overview.Service{Accounts: id.accounts, Apps: appService, Pods: id.pods},
		members:   Members(id.db, id.pods),
		copier: &profilecopy.Service{
			Store: accountdb.NewProfileCopies(id.db), Events: id.eventStore, Watch: id.eventStore.WatchProfiles, Accounts: id.accounts, Log: log,
			Lock: func(ctx context.Context) (func(), error) {
				hold, err := id.db.Await(ctx, lockCopying, store.Exclusive)
				if err != nil {
					return nil, err
				}
				return hold.Release, nil
			},
		},
		doctor: &doctor.Doctor{
			URL: cfg.URL, Auth: id.auth, Resolver: id.resolver, Pods: id.pods, Fetcher: id.fetcher, MaxProfile: int64(cfg.MaxAccessDocument), Now: time.Now,
		},
	}
}

// Members returns the operator's actions on the accounts in db.
func Members(db *store.DB, pods *podfs.Pods) *members.Service {
	return &members.Service{Store: accountdb.New(db), Pods: pods, Rules: eventdb.New(db)}
}
