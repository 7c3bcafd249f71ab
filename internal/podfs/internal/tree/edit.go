package tree

import (
	"bytes"
	"context"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// ConflictScope says which changes since a View was taken make a write stale. A
// change to the access rules always does.
type ConflictScope uint8

// Each scope includes the ones before it.
const (
	// ScopeExistence conflicts when the resource was created or deleted.
	ScopeExistence ConflictScope = iota
	// ScopeBody conflicts when its content changed. A container's members may change.
	ScopeBody
	// ScopeVersion conflicts with any write to the resource.
	ScopeVersion
	// ScopePod conflicts with any write to the pod. It is for a condition on another resource.
	ScopePod
)

// edit is one attempt at a write, inside its transaction.
type edit struct {
	resource.Editor
	ctx    context.Context
	store  resource.Reader
	view   *View
	now    time.Time
	usage  resource.Usage
	events []Event
	// droppedBlob is set when a blob may have gone out of use.
	droppedBlob bool
}

// edit runs change in a transaction with the current resource, unless v is stale.
func (t *Tree) edit(ctx context.Context, v *View, scope ConflictScope, change func(e *edit, current *resource.Resource) error) error {
	var e *edit
	err := t.Store.Edit(ctx, string(v.Pod), func(ctx context.Context, editor resource.Editor) error {
		e = &edit{Editor: editor, ctx: ctx, store: t.Store, view: v, now: time.Now(), usage: editor.Pod().Usage}
		if err := t.checkLineage(ctx, editor.Pod(), v); err != nil {
			return err
		}
		current, err := e.current(scope)
		if err != nil {
			return err
		}
		if err := change(e, current); err != nil {
			return err
		}
		e.SetUsage(e.usage)
		if t.Store.Shared() {
			e.Announce(pack(e.events, v))
		} else {
			e.AfterCommit(func() { t.Publish(e.events) })
		}
		return nil
	})
	if err != nil {
		return err
	}
	if seen := e.Pod(); seen.Layout != v.State.Layout {
		t.lastSeen.Add(v.Pod, 0, seen, len(v.Pod))
	}
	if e.droppedBlob {
		t.Bodies.Sweep(ctx)
	}
	return nil
}

func (e *edit) stat(path resource.Path) (*resource.Resource, error) {
	return e.store.Stat(e.ctx, e.Pod().ID, path)
}

func (e *edit) current(scope ConflictScope) (*resource.Resource, error) {
	if scope == ScopePod && e.Pod().Version != e.view.State.Version {
		return nil, ErrStale
	}
	seen, path := e.view.Resource, e.view.Path
	current, err := e.stat(path)
	switch {
	case err != nil || e.view.guessed || versionOf(current) == versionOf(seen):
		return current, err
	case current == nil || seen == nil:
		return nil, ErrStale
	case scope == ScopeExistence:
		return current, nil
	case scope == ScopeVersion || !path.IsContainer():
		return nil, ErrStale
	}
	if current, err = e.store.Get(e.ctx, e.Pod().ID, path); err == nil && !sameBody(&current.Body, &seen.Body) {
		err = ErrStale
	}
	return current, err
}

func versionOf(r *resource.Resource) resource.Version {
	if r == nil {
		return 0
	}
	return r.Version
}

func sameBody(a, b *resource.Body) bool {
	if a.Blob != nil && b.Blob != nil {
		return *a.Blob == *b.Blob
	}
	return a.Size == b.Size && bytes.Equal(a.Inline, b.Inline)
}

func (e *edit) announce(topic resource.Path, activity Activity, object resource.Path) {
	event := Event{Topic: e.view.At(topic), Activity: activity, Object: object, Version: e.Version(), Time: e.now}
	if activity == Delete {
		policy := e.view.Policy()
		event.FormerPolicy = func() *wac.Policy { return policy }
	}
	e.events = append(e.events, event)
}

// touchListings gives a new version to each listing that a change to a member shows
// in. That is its container, and also the one above if the container's date changes.
func (e *edit) touchListings(member resource.Path, activity Activity) error {
	if member == resource.Root || member.IsAuxiliary() {
		return nil
	}
	container, _ := member.Split()
	e.announce(container, activity, member)
	if activity == MemberUpdate {
		return e.Touch(container, time.Time{})
	}
	if err := e.Touch(container, e.now); err != nil || container == resource.Root {
		return err
	}
	above, _ := container.Split()
	return e.Touch(above, time.Time{})
}
