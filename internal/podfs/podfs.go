// Package podfs is every read and write of a pod. It owns the rules for paths,
// access, identities, media types and quotas, repeats an operation that another
// write overtakes, and reports changes. It knows nothing of HTTP, and refuses
// with a *fault.Error.
//
// A front end proves who the agent is, and then uses the pod like a file system:
//
//	fs := core.As(name, agent)
//	info, err := fs.Stat(ctx, path)
//	done, err := fs.Put(ctx, path, body, podfs.WriteOptions{})
//
// Pods holds what the server does on its own authority, such as creating a pod or
// reading a profile. Core adds the access decisions, and hands out each FS. They
// are two types because finding an agent and its groups needs Pods.
package podfs

import (
	"cmp"
	"context"
	"errors"
	"log/slog"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/jobs"
	"github.com/nostrpod/nostrpod/internal/base/keyedmutex"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/webid"
)

// remoteDocuments bounds each cache of other hosts' answers.
const remoteDocuments = 256

// Name names a pod. It is a DNS label in lower case.
type Name = resource.Name

// Place is a path in a named pod.
type Place = resource.Place

// ParseName reads a name in any letter case, with or without surrounding spaces.
func ParseName(text string) (Name, error) { return resource.ParseName(text) }

// Options configure Pods. Origin, Store and Blobs are required.
type Options struct {
	Origin origin.Origin
	Layout Layout
	Store  resource.Store
	Blobs  resource.Blobs
	// Owners, if set, reviews each change to an owner's keys.
	Owners Owners
	// Fetcher gets groups and JSON-LD contexts from other hosts, whose answers
	// are cached for FetchCache.
	Fetcher    *fetch.Client
	FetchCache time.Duration
	Limits     Limits
	Log        *slog.Logger
}

// Limits bound what callers can make the server hold. Sizes are in bytes, and a
// field that is zero takes its default.
type Limits struct {
	// Quota is per pod. InboxQuota, at most a quarter of it, is the part that
	// agents without Write can fill in its inbox.
	Quota, InboxQuota int64
	Upload            int64
	Path              int
	// RDF and RDFDepth bound what is converted or patched.
	RDF      int64
	RDFDepth int
	// AccessDocument bounds what access decisions read: ACLs, profiles and groups.
	// It also bounds the statements on a container.
	AccessDocument int64
	// ACLGroups is how many groups one ACL may name.
	ACLGroups int
	// Cache is for all caches of pod data. This package takes three quarters, and
	// leaves the rest to the Solid front end.
	Cache int64
}

func (l Limits) withDefaults() Limits {
	l.Quota = cmp.Or(l.Quota, 1<<30)
	l.InboxQuota = min(cmp.Or(l.InboxQuota, 16<<20), l.Quota/4)
	l.Upload = cmp.Or(l.Upload, 1<<30)
	l.Path = cmp.Or(l.Path, 2048)
	l.RDF = cmp.Or(l.RDF, 16<<20)
	l.RDFDepth = cmp.Or(l.RDFDepth, 100)
	l.AccessDocument = cmp.Or(l.AccessDocument, 256<<10)
	l.ACLGroups = cmp.Or(l.ACLGroups, 32)
	l.Cache = cmp.Or(l.Cache, 64<<20)
	return l
}

// Pods is all the pods of a server. It is safe for concurrent use. Its methods
// check no access rule, so a front end must not call them for a caller whom it has
// not authorized.
type Pods struct {
	*URLs

	store   resource.Store
	fetcher *fetch.Client
	limits  Limits
	log     *slog.Logger
	owners  Owners

	tree       *tree.Tree
	bodies     *bodies.Store
	rdf        *rdfReader
	updates    keyedmutex.Mutex[Place]
	converting keyedmutex.Mutex[Place]
	uploads    uploadCounter
	watchers   watchers

	profiles     resource.Cache[webid.ID, parsedProfile]
	listings     resource.Cache[[32]byte, []webid.ID]
	publicJSONLD resource.Cache[Place, []byte]
	localGroups  resource.Cache[string, wac.GroupDocument]
	remoteGroups *fetch.Cache[wac.GroupDocument]
}

// New returns the pods in a store. Someone must run their Jobs.
func New(ctx context.Context, o Options) (*Pods, error) {
	if o.Origin.IsZero() || o.Store == nil || o.Blobs == nil {
		return nil, errors.New("podfs: Origin, Store and Blobs are required")
	}
	limits, log := o.Limits.withDefaults(), cmp.Or(o.Log, slog.Default())
	urls, err := newURLs(ctx, o.Origin, o.Layout, limits.Path, o.Store)
	if err != nil {
		return nil, err
	}
	if o.Fetcher == nil {
		o.Fetcher = fetch.New(fetch.Options{})
	}
	p := &Pods{
		URLs: urls, store: o.Store, fetcher: o.Fetcher, limits: limits, log: log, owners: o.Owners,
		bodies: &bodies.Store{Ledger: o.Store, Blobs: o.Blobs, Log: log},
		rdf:    newRDFReader(limits, o.Fetcher, o.FetchCache),

		profiles:     resource.NewCache[webid.ID, parsedProfile](limits.Cache * 3 / 32),
		listings:     resource.NewCache[[32]byte, []webid.ID](limits.Cache / 32),
		publicJSONLD: resource.NewCache[Place, []byte](limits.Cache / 32),
		localGroups:  resource.NewCache[string, wac.GroupDocument](limits.Cache * 3 / 32),
		remoteGroups: fetch.NewCache[wac.GroupDocument](remoteDocuments, o.FetchCache),
	}
	p.tree = tree.New(tree.Options{
		Store: o.Store, Bodies: p.bodies, CacheBytes: limits.Cache / 2,
		Quotas:   tree.Quotas{Total: limits.Quota, Inbox: limits.InboxQuota},
		ParseACL: p.parseStoredACL, Publish: p.watchers.publish,
	})
	return p, nil
}

// Limits are those in force, with the defaults filled in.
func (p *Pods) Limits() Limits { return p.limits }

// Jobs remove what crashes and failed requests have left. Every node runs them.
func (p *Pods) Jobs() []jobs.Job {
	return append(p.bodies.Jobs(), jobs.Job{Name: "remove unfinished imports", Every: draftsEvery, Run: p.removeAbandonedDrafts})
}
