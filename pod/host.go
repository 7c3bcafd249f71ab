// Package pod hosts Solid pods: the Solid Protocol, Web Access Control and
// notifications. It does not know how an agent was proven.
//
// A request goes: URL to place, agent, a view of the resource with its rules,
// modes needed against modes held, one transaction, response.
//
// A Host needs the stores of this module, so no other module can make one.
package pod

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"sync"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
	"github.com/nostrpod/nostrpod/webid"
)

// remoteDocuments bounds each cache of other hosts' answers.
const remoteDocuments = 256

// Host serves pods. It is an http.Handler, and safe for concurrent use.
type Host struct {
	urls    *urls
	store   resource.Store
	auth    Authenticator
	fetcher *fetch.Client
	limits  Limits
	log     *slog.Logger
	pages   Pages
	groups  Groups

	hasPassword func(context.Context, Name) (bool, error)

	tree     *tree.Tree
	bodies   *bodies.Keeper
	notify   *notify.Service
	graphs   *graphs
	patches  turns[tree.Place]
	uploads  uploads
	unsent   unsent
	deriving turns[variant]

	representations resource.Cache[variant, *representation]
	profiles        resource.Cache[webid.ID, parsedProfile]
	listings        resource.Cache[[32]byte, []webid.ID]
	rosters         resource.Cache[string, wac.Roster]
	remoteRosters   *fetch.Cache[wac.Roster]

	stop    context.CancelFunc
	tidying sync.WaitGroup
}

// New returns a Host, which must be closed.
func New(o Options) (*Host, error) {
	if o.Origin.IsZero() || o.Store == nil || o.Blobs == nil || o.Auth == nil {
		return nil, errors.New("pod: Origin, Store, Blobs and Auth are required")
	}
	limits, log := o.Limits.withDefaults(), cmp.Or(o.Log, slog.Default())
	urls, err := newURLs(o.Origin, o.Layout, limits.Path, o.Store)
	if err != nil {
		return nil, err
	}
	h := &Host{
		urls: urls, store: o.Store, auth: o.Auth, fetcher: o.Fetcher, limits: limits, log: log, hasPassword: o.HasPassword,
		bodies: &bodies.Keeper{Ledger: o.Store, Blobs: o.Blobs, Log: log},
		unsent: unsent{room: unsentPerRDF * limits.RDF, readers: map[*representation]int{}},

		representations: resource.NewCache[variant, *representation](limits.Cache / 4),
		profiles:        resource.NewCache[webid.ID, parsedProfile](limits.Cache * 3 / 32),
		listings:        resource.NewCache[[32]byte, []webid.ID](limits.Cache / 32),
		rosters:         resource.NewCache[string, wac.Roster](limits.Cache / 8),
		remoteRosters:   fetch.NewCache[wac.Roster](remoteDocuments, o.FetchCache),
	}
	if h.fetcher == nil {
		h.fetcher = fetch.New(fetch.Options{})
	}
	h.graphs = newGraphs(limits, h.fetcher, o.FetchCache)
	h.notify, err = notify.New(notify.Options{
		Origin: o.Origin, Pods: topics{h}, Store: o.Store, Public: &subscriber{host: h},
		Sockets: limits.Sockets, SocketsPerAddress: limits.SocketsPerAddress,
		Topics: limits.SocketTopics, Backlog: limits.SocketBacklog, Lifetime: limits.ChannelLifetime,
	})
	if err != nil {
		return nil, err
	}
	h.tree = tree.New(tree.Options{
		Store: o.Store, Bodies: h.bodies, CacheBytes: limits.Cache / 2,
		Quotas:   tree.Quotas{Total: limits.Quota, Inbox: limits.InboxQuota},
		ParseACL: h.storedACL, Publish: h.notify.Publish,
	})
	var ctx context.Context
	ctx, h.stop = context.WithCancel(context.Background())
	h.tidying.Go(func() { h.bodies.Run(ctx) })
	h.tidying.Go(func() { h.clearDrafts(ctx) })
	return h, nil
}

// Close ends every notification socket and the Host's own work. It leaves the
// stores open.
func (h *Host) Close() error {
	h.stop()
	h.notify.Close()
	h.tidying.Wait()
	return nil
}

// URL is where a pod is or would be, with a final slash.
func (h *Host) URL(name Name) string {
	return h.urls.of(tree.Place{Pod: string(name), Path: resource.Root})
}

// WebID is that of a pod's owner.
func (h *Host) WebID(name Name) webid.ID { return h.urls.owner(string(name)) }

// Hosts reports whether a pod of this Host would hold the URL.
func (h *Host) Hosts(url string) bool {
	_, _, ok := h.urls.split(url)
	return ok
}

// OwnsHost reports whether a request's Host header names a pod's own origin.
func (h *Host) OwnsHost(host string) bool {
	_, ok := h.urls.subdomain(host)
	return ok
}
