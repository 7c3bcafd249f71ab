package pod

import (
	"cmp"
	"context"
	"log/slog"
	"net/http"
	"time"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Authenticator tells who makes a request, as a *bridge.Authenticator does.
type Authenticator interface {
	// Authenticate is given the request's public URL, with its query. It may
	// replace r.Body by one that fails at its end, if the body is not the one that was signed.
	Authenticate(r *http.Request, url string) (bridge.Agent, error)
	// Challenge adds the WWW-Authenticate of a 401 to a request without credentials.
	Challenge(h http.Header, url string)
	// Recall returns the agent that bridge.Agent.AppendMemo encoded.
	Recall(memo []byte) (bridge.Agent, error)
}

// Groups answers for groups that are not documents in a pod, such as Nostr lists.
type Groups interface {
	// Includes reports whether a group is one of its own, and whether any of ids
	// is a member. It may wait for other hosts until wait ends. An error means
	// that it cannot tell now.
	Includes(ctx, wait context.Context, group string, ids []string) (own, member bool, err error)
}

// Layout says where pods are.
type Layout uint8

// The layouts.
const (
	// Paths puts each pod at /<name>/.
	Paths = Layout(podfs.Paths)
	// Subdomains puts each pod on an origin of its own, <name>.<host>.
	Subdomains = Layout(podfs.Subdomains)
	// SingleUser allows one pod, at the root.
	SingleUser = Layout(podfs.SingleUser)
)

// Options configure a Host. Store and Auth are required, and without Core so are
// Origin and Blobs.
type Options struct {
	// Core is the pods, if other front ends serve them too. The Host then uses only
	// Store, Auth, Pages, Log and the limits on stalls and notifications.
	Core *podfs.Core
	// Pages, if set, shows containers and profiles to browsers, which otherwise get RDF.
	Pages Pages

	Origin origin.Origin
	Layout Layout
	Store  resource.Store
	Blobs  resource.Blobs
	Auth   Authenticator
	// HasPassword, if set, tells whether an owner can sign in without a key. One
	// who cannot is kept from dropping the last key by accident.
	HasPassword func(context.Context, Name) (bool, error)
	// Fetcher gets groups and JSON-LD contexts from other hosts, whose answers
	// are cached for FetchCache.
	Fetcher    *fetch.Client
	FetchCache time.Duration
	Limits     Limits
	Log        *slog.Logger
}

// Limits bound what requests can make a Host hold. Sizes are in bytes, and a
// field that is zero takes its default.
type Limits struct {
	// Quota is per pod. InboxQuota, at most a quarter of it, is the part that
	// agents without Write can fill in its inbox.
	Quota, InboxQuota int64
	Upload            int64
	// Stall is how long an upload or a download may pause.
	Stall time.Duration
	Path  int
	// RDF and RDFDepth bound what is converted or patched.
	RDF      int64
	RDFDepth int
	// AccessDocument bounds what access decisions read: ACLs, profiles and groups.
	// It also bounds the statements on a container.
	AccessDocument int64
	// ACLGroups is how many groups one ACL may name.
	ACLGroups int
	Cache     int64

	// Sockets is for notifications. SocketsPerAddress has no default, and zero means no limit.
	Sockets, SocketsPerAddress int
	// SocketTopics and SocketBacklog are per socket.
	SocketTopics, SocketBacklog int
	ChannelLifetime             time.Duration
}

// withDefaults fills in the front end's own limits. The core fills in the rest.
func (l Limits) withDefaults() Limits {
	l.Stall = cmp.Or(l.Stall, time.Minute)
	l.Sockets = cmp.Or(l.Sockets, 10_000)
	l.SocketTopics = cmp.Or(l.SocketTopics, 100)
	l.SocketBacklog = cmp.Or(l.SocketBacklog, 4096)
	l.ChannelLifetime = cmp.Or(l.ChannelLifetime, 24*time.Hour)
	return l
}

// core returns the one that was given, or else makes one from the other options.
func (o Options) core() (*podfs.Core, error) {
	if o.Core != nil {
		return o.Core, nil
	}
	l := o.Limits
	options := podfs.Options{
		Origin: o.Origin, Layout: podfs.Layout(o.Layout), Store: o.Store, Blobs: o.Blobs, Fetcher: o.Fetcher, FetchCache: o.FetchCache, Log: o.Log,
		Limits: podfs.Limits{
			Quota: l.Quota, InboxQuota: l.InboxQuota, Upload: l.Upload, Path: l.Path, RDF: l.RDF, RDFDepth: l.RDFDepth,
			AccessDocument: l.AccessDocument, ACLGroups: l.ACLGroups, Cache: l.Cache,
		},
	}
	if o.HasPassword != nil {
		options.Owners = lastKeyGuard(o.HasPassword)
	}
	pods, err := podfs.New(context.Background(), options)
	if err != nil {
		return nil, err
	}
	return podfs.NewCore(pods, nil), nil
}
