// Package pod is the Solid front end: URLs, content negotiation, LDP, PATCH and
// notifications. It turns each request into an operation of the pod core, which
// decides on access and does the work. It does not know how an agent was proven.
//
// A Host needs the stores of this module, so no other module can make one.
package pod

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/base/keyedmutex"
	"github.com/nostrpod/nostrpod/internal/httpx/transfer"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/pod/internal/notify"
)

// Host serves pods. It is an http.Handler, and safe for concurrent use.
type Host struct {
	core *podfs.Core
	// origin is the server's own, as a string.
	origin string
	auth   Authenticator
	pages  Pages
	stall  time.Duration
	log    *slog.Logger
	notify *notify.Service

	representations resource.Cache[variant, *transfer.Content]
	converting      keyedmutex.Mutex[variant]
	unsent          unsentBudget
}

// New returns a Host, which must be closed.
func New(o Options) (*Host, error) {
	if o.Store == nil || o.Auth == nil {
		return nil, errors.New("pod: Store and Auth are required")
	}
	core, err := o.core()
	if err != nil {
		return nil, err
	}
	limits := o.Limits.withDefaults()
	h := &Host{
		core: core, origin: core.Origin().String(), auth: o.Auth, pages: o.Pages, stall: limits.Stall, log: cmp.Or(o.Log, slog.Default()),
		representations: resource.NewCache[variant, *transfer.Content](core.Limits().Cache / 4),
		unsent:          unsentBudget{free: unsentPerRDF * core.Limits().RDF, readers: map[*convertedBody]int{}},
	}
	h.notify, err = notify.New(notify.Options{
		Pods: core.Pods, Store: o.Store, Recall: h.recallSubscriber, Public: h.subscriber(bridge.Agent{}, ""), Log: h.log,
		Sockets: limits.Sockets, SocketsPerAddress: limits.SocketsPerAddress,
		Topics: limits.SocketTopics, Backlog: limits.SocketBacklog, Lifetime: limits.ChannelLifetime,
	})
	if err != nil {
		return nil, err
	}
	return h, nil
}

// Run removes the files that crashes and failed requests have left, until ctx ends.
func (h *Host) Run(ctx context.Context) { jobs.Run(ctx, h.log, h.core.Jobs()...) }

// Close ends every notification socket. It leaves the stores open.
func (h *Host) Close() error {
	h.notify.Close()
	return nil
}

// OwnsHost reports whether a request's Host header names a pod's own origin.
func (h *Host) OwnsHost(host string) bool {
	_, ok := h.core.Subdomain(host)
	return ok
}

// SetGroups replaces the source of groups. It must come before the first request.
// A Host that was given Options.Core has its groups already.
func (h *Host) SetGroups(groups Groups) { h.core = podfs.NewCore(h.core.Pods, groups) }

// SetPages replaces Options.Pages. It must come before the first request.
func (h *Host) SetPages(pages Pages) { h.pages = pages }
