package server

import (
	"context"
	"log/slog"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/internal/web/podpage"
	"github.com/nostrpod/nostrpod/pod"
)

// wirePods adds the pods, without any front end.
func (p *parts) wirePods(ctx context.Context, cfg *config.Serve, db *store.DB, log *slog.Logger) (err error) {
	if p.blobs, err = openBlobs(ctx, db, cfg.Blobs); err != nil {
		return err
	}
	if p.podStore, err = poddb.Open(ctx, db); err != nil {
		return err
	}
	p.pods, err = podfs.New(ctx, podfs.Options{
		Origin: cfg.URL, Layout: addressOf(cfg).Layout, Store: p.podStore, Blobs: p.blobs, Fetcher: p.fetcher, FetchCache: cfg.FetchCache, Log: log,
		HasPassword: func(ctx context.Context, name podfs.Name) (bool, error) {
			owner, err := p.members.ByName(ctx, name)
			return owner != nil && owner.PasswordHash != "", err
		},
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
	return err
}

// wireSolid adds the Solid front end.
func (p *parts) wireSolid(cfg *config.Serve, pages podpage.Pages, log *slog.Logger) (err error) {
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
	p.solid, err = pod.New(pod.Options{Core: p.core, Store: p.podStore, Auth: p.auth, Pages: solidPages{pages}, Limits: limits, Log: log})
	return err
}

// solidPages adapts the pages to pod.Pages, so that neither front end imports the other.
type solidPages struct{ podpage.Pages }

func (s solidPages) Container(w http.ResponseWriter, r *http.Request, f pod.Folder) error {
	return s.Pages.Container(w, r, podfs.Folder{Pod: podfs.Name(f.Pod), Path: f.Path, Members: f.Members, More: f.More})
}
