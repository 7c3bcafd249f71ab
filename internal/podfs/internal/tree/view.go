package tree

import (
	"context"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// View is a resource and the rules over it, as they were at one instant. It is
// shared, and must not be changed.
type View struct {
	Place
	State resource.Pod
	// Resource is nil if there is none.
	Resource *resource.Resource
	// Lineage runs from the root to the resource, or to an auxiliary one's subject.
	Lineage []Level

	guessed bool
}

// Level is one step of a View's lineage.
type Level struct {
	Path   resource.Path
	Policy *wac.Policy
	levelState
}

// levelState is the part of a Level that is read from the store.
type levelState struct {
	// Exists is set for containers only.
	Exists     bool
	acl        *wac.ACL
	aclVersion resource.Version
	aclBytes   int
	// aclSource is kept only with a shared store, where a deletion sends it to other nodes.
	aclSource *aclText
}

const levelBytes = 96

var noRules wac.Policy

// Policy governs the resource, or an auxiliary one's subject.
func (v *View) Policy() *wac.Policy { return v.Lineage[len(v.Lineage)-1].Policy }

// Parent is the container of a resource that is neither the root nor auxiliary.
func (v *View) Parent() Level { return v.Lineage[len(v.Lineage)-2] }

// InheritedPolicy governs those members of the container that have no ACL of their own.
func (v *View) InheritedPolicy() *wac.Policy {
	if acl := v.Lineage[len(v.Lineage)-1].acl; acl != nil {
		return &acl.Inherited
	}
	return v.Policy()
}

// HasOwnACL reports whether Policy is not inherited.
func (v *View) HasOwnACL() bool { return v.Lineage[len(v.Lineage)-1].acl != nil }

// Containers is the part of the lineage that the resource lies in.
func (v *View) Containers() []Level {
	if v.Path.IsAuxiliary() && v.Path.Subject().IsContainer() {
		return v.Lineage
	}
	return v.Lineage[:len(v.Lineage)-1]
}

// ContainersGainingMember lists the containers that creating the resource would add to.
func (v *View) ContainersGainingMember() []Level {
	containers := v.Containers()
	gaining := containers[max(existing(containers)-1, 0):]
	if v.Path.IsAuxiliary() {
		return gaining[:len(gaining)-1]
	}
	return gaining
}

// existing counts the levels that exist, which come first.
func existing(containers []Level) (n int) {
	for n < len(containers) && containers[n].Exists {
		n++
	}
	return n
}

// Read returns the current View of a place, with any inline body. It fails with
// resource.ErrNoPod.
func (t *Tree) Read(ctx context.Context, at Place) (*View, error) {
	version, err := t.podVersion(ctx, at.Pod)
	if err != nil {
		return nil, err
	}
	if v, ok := t.views.Get(at, version); ok {
		return v, nil
	}
	v, err := t.load(ctx, at, t.Store.Get)
	if err != nil {
		return nil, err
	}
	size := 2 * len(at.Path.String())
	for _, level := range v.Lineage {
		size += levelBytes + level.aclBytes
	}
	if v.Resource != nil {
		size += len(v.Resource.Inline) + len(v.Resource.MediaType) + levelBytes
	}
	t.views.Add(at, v.State.Version, v, size)
	return v, nil
}

// Inspect is Read without the body and without caching, for a caller that is about to write.
func (t *Tree) Inspect(ctx context.Context, at Place) (*View, error) {
	return t.load(ctx, at, t.Store.Stat)
}

func (t *Tree) podVersion(ctx context.Context, name resource.Name) (resource.Version, error) {
	now, err := t.Store.Version(ctx)
	if err != nil {
		return 0, err
	}
	if version, ok := t.pods.Get(name, now); ok {
		return version, nil
	}
	pod, err := t.Store.Pod(ctx, string(name))
	if err == nil {
		t.pods.Add(name, now, pod.Version, len(name))
	}
	return pod.Version, err
}

type lookup func(context.Context, resource.PodID, resource.Path) (*resource.Resource, error)

func (t *Tree) load(ctx context.Context, at Place, find lookup) (v *View, err error) {
	// Callers pass a cancelled context to avoid waiting for other hosts. That must
	// not keep them from reading local data.
	ctx = context.WithoutCancel(ctx)
	err = Retry(ctx, func() error {
		return t.Store.Snapshot(ctx, func(ctx context.Context) (err error) {
			v = &View{Place: at}
			if v.State, err = t.Store.Pod(ctx, string(at.Pod)); err != nil {
				return err
			}
			if v.Resource, err = find(ctx, v.State.ID, at.Path); err != nil {
				return err
			}
			t.lastSeen.Add(at.Pod, 0, v.State, len(at.Pod))
			return v.resolveLineage(func(at Place) (levelState, error) { return t.level(ctx, v.State, at) })
		})
	})
	return v, err
}

// resolveLineage finds each level's effective ACL: its own, or the nearest above.
func (v *View) resolveLineage(find func(Place) (levelState, error)) (err error) {
	paths := v.Path.Lineage()
	v.Lineage = make([]Level, len(paths))
	inherited := &noRules
	for i, path := range paths {
		level := Level{Path: path, Policy: inherited}
		// Nothing lies below a missing container, not even an ACL.
		if i == 0 || v.Lineage[i-1].Exists {
			if level.levelState, err = find(v.At(path)); err != nil {
				return err
			}
		}
		if level.acl != nil {
			level.Policy, inherited = &level.acl.Own, &level.acl.Inherited
		}
		v.Lineage[i] = level
	}
	return nil
}

func (t *Tree) level(ctx context.Context, pod resource.Pod, at Place) (levelState, error) {
	s, ok := t.levels.Get(at, pod.Layout)
	if ok {
		return s, nil
	}
	acl, err := t.Store.Stat(ctx, pod.ID, at.Path.ACL())
	if err == nil && acl != nil {
		s, err = t.parsedACL(ctx, pod.ID, at.At(acl.Path), acl.Version)
	}
	if err == nil && at.Path.IsContainer() {
		var container *resource.Resource
		container, err = t.Store.Stat(ctx, pod.ID, at.Path)
		s.Exists = container != nil
	}
	if err == nil {
		t.levels.Add(at, pod.Layout, s, len(at.Path.String())+s.aclBytes)
	}
	return s, err
}

func (t *Tree) parsedACL(ctx context.Context, pod resource.PodID, at Place, version resource.Version) (levelState, error) {
	s, ok := t.acls.Get(at, version)
	if ok {
		return s, nil
	}
	acl, err := t.Store.Get(ctx, pod, at.Path)
	if err != nil {
		return s, err
	}
	body, err := t.Bodies.Bytes(ctx, &acl.Body)
	if err != nil {
		return s, err
	}
	s.aclVersion = version
	s.acl, s.aclBytes = t.ParseACL(at, acl.MediaType, body)
	if t.Store.Shared() {
		s.aclSource, s.aclBytes = &aclText{acl.MediaType, body}, s.aclBytes+len(body)
	}
	t.acls.Add(at, version, s, s.aclBytes)
	return s, nil
}
