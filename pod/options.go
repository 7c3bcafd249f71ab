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
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Authenticator tells who makes a request, as a *bridge.Authenticator does.
type Authenticator interface {
	// Authenticate is given the request's public URL, with its query. It may
	// replace r.Body by one that fails at its end.
	Authenticate(r *http.Request, url string) (bridge.Agent, error)
	// Challenge adds the WWW-Authenticate of a 401 to a request without credentials.
	Challenge(h http.Header, url string)
	// Recall returns the agent that bridge.Agent.AppendMemo wrote down.
	Recall(memo []byte) (bridge.Agent, error)
}

// Layout says where pods are.
type Layout uint8

// The layouts.
const (
	// Paths puts each pod at /<name>/.
	Paths Layout = iota
	// Subdomains puts each pod on an origin of its own, <name>.<host>.
	Subdomains
	// SingleUser allows one pod, at the root.
	SingleUser
)

// Options configure a Host. Origin, Store, Blobs and Auth are required.
type Options struct {
	Origin origin.Origin
	Layout Layout
	Store  resource.Store
	Blobs  resource.Blobs
	Auth   Authenticator
	// HasPassword, if set, tells whether an owner can sign in without a key. One
	// who cannot is kept from dropping the last key by accident.
	HasPassword func(context.Context, Name) (bool, error)
	// Fetcher gets groups and JSON-LD contexts from other hosts, whose answers
	// are believed for FetchCache.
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
	// AccessDocument bounds what requests depend on: ACLs, profiles, groups, and
	// the statements on a container.
	AccessDocument int64
	// ACLGroups is how many groups one ACL may name.
	ACLGroups int
	Cache     int64

	// Sockets is for notifications. SocketsPerAddress has no default: zero lifts it.
	Sockets, SocketsPerAddress int
	// SocketTopics and SocketBacklog are per socket.
	SocketTopics, SocketBacklog int
	ChannelLifetime             time.Duration
}

func (l Limits) withDefaults() Limits {
	l.Quota = cmp.Or(l.Quota, 1<<30)
	l.InboxQuota = min(cmp.Or(l.InboxQuota, 16<<20), l.Quota/4)
	l.Upload = cmp.Or(l.Upload, 1<<30)
	l.Stall = cmp.Or(l.Stall, time.Minute)
	l.Path = cmp.Or(l.Path, 2048)
	l.RDF = cmp.Or(l.RDF, 16<<20)
	l.RDFDepth = cmp.Or(l.RDFDepth, 100)
	l.AccessDocument = cmp.Or(l.AccessDocument, 256<<10)
	l.ACLGroups = cmp.Or(l.ACLGroups, 32)
	l.Cache = cmp.Or(l.Cache, 64<<20)
	l.Sockets = cmp.Or(l.Sockets, 10_000)
	l.SocketTopics = cmp.Or(l.SocketTopics, 100)
	l.SocketBacklog = cmp.Or(l.SocketBacklog, 4096)
	l.ChannelLifetime = cmp.Or(l.ChannelLifetime, 24*time.Hour)
	return l
}
