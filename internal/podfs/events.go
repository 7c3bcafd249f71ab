package podfs

import (
	"context"
	"sync"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// Event is one change to one resource, which is its topic.
type Event = tree.Event

// Activity is a kind of change, named as in ActivityStreams.
type Activity = tree.Activity

// The activities that a Watcher has to tell apart. A container also gets Add and
// Remove when its members change.
const (
	Update = tree.Update
	Delete = tree.Delete
	// MemberUpdate changes only what a container's listing says about a member.
	MemberUpdate = tree.MemberUpdate
)

// Watcher receives the changes that any front end makes on any node, in the order
// of commits. Its functions must not block. It gets events whatever the access
// rules say, so it must call FS.CheckEvent before it passes one on.
type Watcher struct {
	// Wants lets the events of other topics be skipped. Changed may get them anyway.
	Wants   func(topic Place) bool
	Changed func([]Event)
	// Missed is called when some changes may not have been delivered.
	Missed func()
}

// Watch calls w until stop is called.
func (p *Pods) Watch(w Watcher) (stop func()) {
	if !p.store.Shared() {
		return p.watchers.add(&w)
	}
	return p.store.Listen(resource.Listener{Gap: w.Missed, Change: func(message []byte) {
		events, err := p.tree.Unpack(message, w.Wants)
		if err != nil {
			p.log.Error("cannot read what another node has changed", "error", err)
			w.Missed()
			return
		}
		w.Changed(events)
	}})
}

// CatchUp returns once every Watcher has had the changes that were committed before
// the call. It fails while this node cannot receive the other nodes' changes.
func (p *Pods) CatchUp(ctx context.Context) error { return p.store.CatchUp(ctx) }

// VersionOf is zero if nothing is at the place.
func (p *Pods) VersionOf(ctx context.Context, at Place) (resource.Version, error) {
	v, err := p.tree.Read(ctx, at)
	if err != nil || v.Resource == nil {
		return 0, err
	}
	return v.Resource.Version, nil
}

// CheckEvent refuses unless the agent may read the event's topic now. The agent may have
// been proven long ago, so its credential is proven again, and the refusal is ErrAccessEnded
// if that is the cause. A deleted topic is judged by the rules that it had.
func (fs *FS) CheckEvent(ctx context.Context, event *Event) error {
	if event.Topic.Pod != fs.pod {
		return fs.In(event.Topic.Pod).CheckEvent(ctx, event)
	}
	err := fs.retry(ctx, func() error {
		if event.FormerPolicy == nil {
			return fs.CheckRead(ctx, event.Topic.Path)
		}
		return fs.refusal(fs.decide(ctx, fs.target(event.Topic, event.FormerPolicy()), wac.Read), needsRead)
	})
	if IsDenied(err) && fs.reduced {
		return ErrAccessEnded
	}
	return err
}

// watchers get this process's changes directly, when the store has no feed between nodes.
type watchers struct {
	mu  sync.RWMutex
	all map[*Watcher]struct{}
}

func (ws *watchers) add(w *Watcher) (remove func()) {
	ws.mu.Lock()
	defer ws.mu.Unlock()
	if ws.all == nil {
		ws.all = map[*Watcher]struct{}{}
	}
	ws.all[w] = struct{}{}
	return func() {
		ws.mu.Lock()
		defer ws.mu.Unlock()
		delete(ws.all, w)
	}
}

func (ws *watchers) publish(events []Event) {
	ws.mu.RLock()
	defer ws.mu.RUnlock()
	for w := range ws.all {
		w.Changed(events)
	}
}
