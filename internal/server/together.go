package server

import (
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"github.com/nostrpod/nostrpod/internal/account/groups"
	"github.com/nostrpod/nostrpod/internal/account/profilecopy"
	"github.com/nostrpod/nostrpod/internal/api/blossom"
	"github.com/nostrpod/nostrpod/internal/api/nip05"
	"github.com/nostrpod/nostrpod/internal/httpx/endpoint"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
)

// together is what needs both the relay's events and the pods.
type together struct {
	groups  *groups.Service
	blossom *blossom.Handler
	names   *nip05.Directory
	copier  *profilecopy.Service
}

func (p *parts) wireTogether(cfg *config.Serve, db *store.DB, log *slog.Logger) {
	events := eventdb.New(db)
	p.groups = groups.New(groups.Options{
		URL: cfg.URL, Events: events, Auth: p.auth, Accounts: p.accounts, Members: p.members, Pods: p.pods,
		CacheBytes: int64(cfg.PodCache) / 4, Fetches: cfg.MaxGroupFetches, Now: time.Now,
		Served: limiter[netip.Addr](cfg, cfg.GroupMembersPerMinute, time.Minute),
	})
	p.core = podfs.NewCore(p.pods, p.groups)
	p.blossom = &blossom.Handler{
		URL: cfg.URL, Index: poddb.NewMediaIndex(db), Core: p.core, Auth: p.auth, Accounts: p.accounts,
		MaxList: cfg.MaxMediaList, Stall: cfg.TransferStall, Now: time.Now,
	}
	p.names = &nip05.Directory{URL: cfg.URL, Accounts: p.accounts, Events: events}
	p.copier = &profilecopy.Service{Store: accountdb.NewProfileCopies(db), Events: events, Watch: events.WatchProfiles, Accounts: p.accounts, Log: log}
	p.copier.Exclude = func(ctx context.Context) (func(), error) {
		hold, err := db.Await(ctx, lockCopying, store.Exclusive)
		if err != nil {
			return nil, err
		}
		return hold.Release, nil
	}

	p.accountPage.Groups, p.accountPage.Copier = p.groups, p.copier
}

// mountTogether leaves out Blossom, whose paths a mux cannot describe.
func (p *parts) mountTogether(mux *http.ServeMux) {
	mux.Handle(groups.Path, endpoint.API{http.MethodGet: p.groups.Document})
	mux.Handle(nip05.Path, endpoint.API{http.MethodGet: p.names.Lookup})
}
