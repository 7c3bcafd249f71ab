package server

import (
	"context"
	"log/slog"
	"net/http"
	"net/netip"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/account/remotesigner"
	"github.com/nostrpod/nostrpod/internal/api/accountapi"
	"github.com/nostrpod/nostrpod/internal/api/blossom"
	"github.com/nostrpod/nostrpod/internal/api/groupdoc"
	"github.com/nostrpod/nostrpod/internal/api/idp"
	"github.com/nostrpod/nostrpod/internal/api/nip05"
	"github.com/nostrpod/nostrpod/internal/api/signin"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/web"
	"github.com/nostrpod/nostrpod/internal/web/accountpage"
	"github.com/nostrpod/nostrpod/internal/web/adminpage"
	"github.com/nostrpod/nostrpod/internal/web/doctorpage"
	"github.com/nostrpod/nostrpod/internal/web/identitypage"
	"github.com/nostrpod/nostrpod/internal/web/podpage"
	"github.com/nostrpod/nostrpod/pod"
	"github.com/nostrpod/nostrpod/relay"
)

// mounter is a front end that adds its own routes to the server's mux.
type mounter interface{ Mount(*http.ServeMux) }

// frontEnds answer HTTP requests.
type frontEnds struct {
	// A mux cannot describe the paths of these two, so Server.route picks them itself.
	solid   *pod.Host
	blossom *blossom.Handler
	// mounted are all the others, signIn included.
	mounted []mounter
	signIn  *signin.Handler
}

func newFrontEnds(ctx context.Context, cfg *config.Serve, s *services, nostrRelay *relay.Relay, spent bridge.Ledger, log *slog.Logger) (*frontEnds, error) {
	site := web.Site{URL: cfg.URL}
	secret, err := s.db.Secret(ctx)
	if err != nil {
		return nil, err
	}
	signIn := &signin.Handler{
		Site: site, Accounts: s.accounts, Auth: s.auth, Resolver: s.resolver, Challenges: s.accountStore,
		Passkeys: &signin.Passkeys{URL: cfg.URL, Accounts: s.accounts, Spent: spent, Secret: secret},
		Signers:  remotesigner.New(cfg.URL, nostrRelay, s.fetcher),
	}
	provider, err := idp.New(ctx, idp.Options{
		Site: site, Apps: s.apps, Issuer: s.issuer, Accounts: s.accounts, SignIn: signIn, Auth: s.auth, Spent: spent,
		Layout: s.pods, Pods: s.pods, Fetcher: s.fetcher, CacheFor: cfg.FetchCache, TokenLifetime: cfg.AppTokenLifetime,
	})
	if err != nil {
		return nil, err
	}
	identityPage := &identitypage.Handler{Site: site, Doctor: s.doctor, Pods: s.pods, Pictures: identitypage.NewPictures(s.pods, fetch.Options{
		Loopback: cfg.URL.Loopback(), MaxBytes: int64(cfg.MaxPicture), Timeout: cfg.FetchTimeout,
		PerCaller: limiter[netip.Addr](cfg, cfg.FetchesPerMinute, time.Minute),
	}, cfg.FetchCache)}
	solid, err := newSolid(cfg, s, podpage.Pages{Site: site, Pods: s.pods, Identity: identityPage.ShowWebID}, log)
	if err != nil {
		return nil, err
	}
	return &frontEnds{
		solid: solid,
		blossom: &blossom.Handler{
			URL: cfg.URL, Index: poddb.NewMediaIndex(s.db), Core: s.core, Auth: s.auth, Accounts: s.accounts,
			MaxList: cfg.MaxMediaList, Stall: cfg.TransferStall, Now: time.Now,
		},
		signIn: signIn,
		mounted: []mounter{
			// Protocols.
			signIn,
			provider,
			&accountapi.Handler{
				Site: site, Auth: s.auth, SignIn: signIn, Accounts: s.accounts, Apps: s.apps, Overviews: s.overviews, Members: s.members,
				Pods: s.core, Events: s.eventStore, Doctor: s.doctor, Copier: s.copier, Stall: cfg.TransferStall,
				Download: &accountapi.Download{Service: newMover(cfg, s.identity), Caller: signIn.Caller, Stall: cfg.TransferStall, Log: log},
			},
			&groupdoc.Handler{Groups: s.groups},
			&nip05.Directory{URL: cfg.URL, Accounts: s.accounts, Events: s.eventStore},
			// Pages.
			identityPage,
			&accountpage.Handler{
				Site: site, Auth: s.auth, SignIn: signIn, Accounts: s.accounts, Overviews: s.overviews,
				Pods: s.core, Events: s.eventStore, Groups: s.groups, Copier: s.copier, Admins: cfg.RelayAdmin,
			},
			&doctorpage.Handler{Site: site, Doctor: s.doctor, SignIn: signIn},
			&adminpage.Handler{Site: site, SignIn: signIn, Members: s.members, Relay: adminView(nostrRelay), Admins: cfg.RelayAdmin, Started: time.Now(), Log: log},
		},
	}, nil
}

// adminView adapts the relay to the admin page, so that the page need not import it.
func adminView(r *relay.Relay) adminpage.Relay {
	return adminpage.Relay{Reload: r.Reload, Activity: func() (int, int64) {
		activity := r.Activity()
		return activity.Connections, activity.Stored
	}}
}

// newSolid returns the Solid front end.
func newSolid(cfg *config.Serve, s *services, pages podpage.Pages, log *slog.Logger) (*pod.Host, error) {
	limits := pod.Limits{
		Stall:           cfg.TransferStall,
		Sockets:         cfg.MaxPodSockets,
		SocketTopics:    cfg.MaxSocketTopics,
		SocketBacklog:   cfg.MaxSocketBacklog,
		ChannelLifetime: cfg.ChannelLifetime,
	}
	if cfg.RateLimited() {
		limits.SocketsPerAddress = cfg.PodSocketsPerAddress
	}
	return pod.New(pod.Options{Core: s.core, Store: s.podStore, Auth: s.auth, Pages: solidPages{pages}, Limits: limits, Log: log})
}

// solidPages adapts the pages to pod.Pages, so that neither front end imports the other.
type solidPages struct{ podpage.Pages }

func (s solidPages) Container(w http.ResponseWriter, r *http.Request, f pod.Folder) error {
	return s.Pages.Container(w, r, podfs.Folder{Pod: podfs.Name(f.Pod), Path: f.Path, Members: f.Members, More: f.More})
}
