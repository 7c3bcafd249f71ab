package server

import (
	"context"
	"log/slog"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/accountdb"
	"github.com/nostrpod/nostrpod/internal/store/blob"
	"github.com/nostrpod/nostrpod/internal/store/poddb"
	"github.com/nostrpod/nostrpod/pod"
)

func newPods(cfg *config.Serve, db *store.DB, blobs *blob.Store, auth pod.Authenticator, fetcher *fetch.Client, log *slog.Logger) (*pod.Host, error) {
	pods, err := poddb.Open(context.Background(), db)
	if err != nil {
		return nil, err
	}
	options := pod.Options{
		Origin: cfg.URL, Store: pods, Blobs: blobs, Auth: auth, Fetcher: fetcher, FetchCache: cfg.FetchCache, Log: log,
		HasPassword: func(ctx context.Context, name pod.Name) (bool, error) {
			owner, err := accountdb.New(db).ByName(ctx, name)
			return owner != nil && owner.PasswordHash != "", err
		},
		Limits: pod.Limits{
			Quota:           int64(cfg.Quota),
			InboxQuota:      int64(cfg.InboxQuota),
			Upload:          int64(cfg.MaxUpload),
			Stall:           cfg.TransferStall,
			Path:            cfg.MaxPath,
			RDF:             int64(cfg.MaxRDF),
			RDFDepth:        cfg.MaxRDFDepth,
			AccessDocument:  int64(cfg.MaxAccessDocument),
			ACLGroups:       cfg.MaxACLGroups,
			Cache:           int64(cfg.PodCache),
			Sockets:         cfg.MaxPodSockets,
			SocketTopics:    cfg.MaxSocketTopics,
			SocketBacklog:   cfg.MaxSocketBacklog,
			ChannelLifetime: cfg.ChannelLifetime,
		},
	}
	if cfg.RateLimited() {
		options.Limits.SocketsPerAddress = cfg.PodSocketsPerAddress
	}
	switch {
	case cfg.Subdomains:
		options.Layout = pod.Subdomains
	case cfg.SingleUser:
		options.Layout = pod.SingleUser
	}
	return pod.New(options)
}
