// Package tree is the state of pods: it reads a resource together with its
// access rules, and changes it in one transaction with its ancestors and the
// quota. It does not know who is asking.
package tree

import (
	"context"
	"errors"

	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Place is a path in a named pod.
type Place = resource.Place

// Options configure a Tree.
type Options struct {
	Store  resource.Store
	Bodies *bodies.Store
	Quotas Quotas
	// CacheBytes is shared among the Tree's caches.
	CacheBytes int64
	// ParseACL reads a stored ACL, and tells how many bytes the result takes.
	ParseACL func(at Place, mediaType string, body []byte) (*wac.ACL, int)
	// Publish receives each committed change, in order, and must not block. With a
	// shared Store it is not called: changes go to the Store's feed, for Unpack.
	Publish func([]Event)
}

// Tree is safe for concurrent use.
type Tree struct {
	Options

	// Each entry is checked against a version: pods against the store's, views against
	// the pod's, levels against the pod's layout version, and acls against the ACL's.
	pods   resource.Cache[resource.Name, resource.Version]
	views  resource.Cache[Place, *View]
	levels resource.Cache[Place, levelState]
	acls   resource.Cache[Place, levelState]
	// deletedACLs lets the deletions under one ACL share the parsed rules.
	deletedACLs resource.Cache[Place, func() *wac.ACL]
	// lastSeen may be outdated. Only Guess reads it.
	lastSeen resource.Cache[resource.Name, resource.Pod]
}

// New returns a Tree.
func New(o Options) *Tree {
	return &Tree{
		Options:     o,
		pods:        resource.NewCache[resource.Name, resource.Version](o.CacheBytes / 32),
		lastSeen:    resource.NewCache[resource.Name, resource.Pod](o.CacheBytes / 32),
		views:       resource.NewCache[Place, *View](o.CacheBytes * 17 / 32),
		deletedACLs: resource.NewCache[Place, func() *wac.ACL](o.CacheBytes / 32),
		levels:      resource.NewCache[Place, levelState](o.CacheBytes * 3 / 16),
		acls:        resource.NewCache[Place, levelState](o.CacheBytes * 3 / 16),
	}
}

// ErrStale means that a View no longer holds, and nothing was changed.
var ErrStale = errors.New("the resource has changed meanwhile")

// Retry runs attempt again for as long as it is overtaken by another write.
// Each attempt must take a new View.
func Retry(ctx context.Context, attempt func() error) error {
	var err error
	for range readset.MaxAttempts {
		if err = attempt(); !errors.Is(err, ErrStale) && !errors.Is(err, resource.ErrNoBlob) {
			return err
		}
		if ctx.Err() != nil {
			return context.Cause(ctx)
		}
	}
	if errors.Is(err, resource.ErrNoBlob) {
		return errors.New(err.Error()) // The blob is lost, so hide the sentinel from any enclosing Retry.
	}
	return readset.ErrContended
}
