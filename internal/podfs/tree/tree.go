// Package tree is the state of pods: it reads a resource together with its
// access rules, and changes it in one transaction with its ancestors and the
// quota. It does not know who is asking.
package tree

import (
	"context"
	"errors"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
)

// Place is a path in a named pod.
type Place struct {
	Pod  string
	Path resource.Path
}

// At is another path in the same pod.
func (p Place) At(path resource.Path) Place { return Place{p.Pod, path} }

// Options configure a Tree.
type Options struct {
	Store  resource.Store
	Bodies *bodies.Keeper
	Quotas Quotas
	// CacheBytes is shared among the Tree's caches.
	CacheBytes int64
	// ParseACL reads a stored ACL, and tells how many bytes the result takes.
	ParseACL func(at Place, mediaType string, body []byte) (*wac.ACL, int)
	// Publish hears of each committed change, in order. It must not block. The
	// changes to a shared Store are announced instead, for Unpack.
	Publish func([]Event)
}

// Tree is safe for concurrent use.
type Tree struct {
	Options

	// Each cache is checked against a version that moves whenever its entry
	// might: the store's, the pod's, the pod's layout's and the ACL's.
	pods   resource.Cache[string, resource.Version]
	views  resource.Cache[Place, *View]
	levels resource.Cache[Place, stored]
	acls   resource.Cache[Place, stored]
	// formers lets the deletions under one ACL share its rules.
	formers resource.Cache[Place, func() *wac.ACL]
	// lastSeen is never checked, and serves only Guess.
	lastSeen resource.Cache[string, resource.Pod]
}

// New returns a Tree.
func New(o Options) *Tree {
	return &Tree{
		Options:  o,
		pods:     resource.NewCache[string, resource.Version](o.CacheBytes / 32),
		lastSeen: resource.NewCache[string, resource.Pod](o.CacheBytes / 32),
		views:    resource.NewCache[Place, *View](o.CacheBytes * 17 / 32),
		formers:  resource.NewCache[Place, func() *wac.ACL](o.CacheBytes / 32),
		levels:   resource.NewCache[Place, stored](o.CacheBytes * 3 / 16),
		acls:     resource.NewCache[Place, stored](o.CacheBytes * 3 / 16),
	}
}

// ErrStale means that a View no longer holds, and nothing was changed.
var ErrStale = errors.New("the resource has changed meanwhile")

const maxAttempts = 64

// Retry runs attempt again for as long as it is overtaken by another write.
// Each attempt must take a new View.
func Retry(ctx context.Context, attempt func() error) error {
	var err error
	for range maxAttempts {
		if err = attempt(); !errors.Is(err, ErrStale) && !errors.Is(err, resource.ErrNoBlob) {
			return err
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
	if errors.Is(err, resource.ErrNoBlob) {
		return errors.New(err.Error()) // Lost for good, so no enclosing Retry is to go on.
	}
	return problem.New(http.StatusServiceUnavailable, "Other writes keep overtaking this request. Try again.").With("Retry-After", "1")
}
