package tree

import (
	"context"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/webid"
)

// ContainerType is the media type of every container's body.
const ContainerType = "text/turtle"

// ErrNameClash means that the same name exists with or without a final slash.
var ErrNameClash = fault.New(fault.Conflict, "name-clash",
	"A file and a folder cannot share a name, and nothing can be stored inside a file. Choose another name, or delete what has this one.")

// Content is what Put stores.
type Content struct {
	MediaType string
	Upload    *bodies.Upload
	// Blind is set if the sender may not have seen what this replaces.
	Blind bool
	Index
	// InTransaction is run before the content is stored, and is given the write's version.
	// An error stops the write.
	InTransaction []func(context.Context, resource.Version) error
}

// Index is what must be recorded with a document for access decisions to find it.
type Index struct {
	// Profile must be set for the owner's profile.
	Profile *webid.Profile
	// Groups must be set for an ACL.
	Groups []resource.GroupUse
}

// Outcome is what a Put did.
type Outcome struct {
	Version resource.Version
	Time    time.Time
	Created bool
}

// Put makes or replaces the resource of v, with any container that is missing
// above it. It fails with ErrStale.
func (t *Tree) Put(ctx context.Context, v *View, c Content, scope ConflictScope, class QuotaClass) (done Outcome, err error) {
	body, err := c.Upload.Persist(ctx)
	if err != nil {
		return done, err
	}
	err = t.edit(ctx, v, scope, func(e *edit, current *resource.Resource) error {
		done = Outcome{e.Version(), e.now, current == nil}
		r := &resource.Resource{Path: v.Path, MediaType: c.MediaType, Modified: e.now, Version: done.Version, Body: body}
		for _, step := range c.InTransaction {
			if err := step(e.ctx, done.Version); err != nil {
				return err
			}
		}
		switch err := e.put(r, current, t.Quotas.Of(e.Pod()), class); {
		case err != nil:
			return err
		case c.Profile != nil:
			return e.SetKeys(c.Profile.NostrKeys())
		case v.Path.IsACL():
			return e.SetGroups(v.Path, c.Groups)
		}
		return nil
	})
	if err == nil {
		c.Upload.MarkUsed()
	}
	return done, err
}

// put makes every check before its first change. A write that fails after changing
// data makes the writer run the other writes of its batch again.
func (e *edit) put(r, current *resource.Resource, quotas Quotas, class QuotaClass) (err error) {
	var missing []resource.Path
	if current != nil {
		charge(&e.usage, r.Path, r.Size-current.Size)
	} else if missing, err = e.prepareCreate(r); err != nil {
		return err
	}
	if err := quotas.check(e.Pod().Usage, e.usage, class); err != nil {
		return err
	}

	if len(missing) > 0 || r.Path.IsACL() || r.Path.IsContainer() && current == nil {
		e.ChangeLayout()
	}
	if current != nil {
		e.droppedBlob = current.Blob != nil
		e.announce(r.Path, Update, r.Path)
		if err := e.Put(r, true); err != nil {
			return err
		}
		return e.touchListings(r.Path, MemberUpdate)
	}
	for _, path := range missing {
		if err := e.create(&resource.Resource{Path: path, MediaType: ContainerType, Modified: e.now, Version: r.Version}); err != nil {
			return err
		}
	}
	return e.create(r)
}

func (e *edit) create(r *resource.Resource) error {
	e.announce(r.Path, Create, r.Path)
	if err := e.Put(r, false); err != nil {
		return err
	}
	return e.touchListings(r.Path, Add)
}

// prepareCreate checks that r can be made, charges for it, and returns the containers
// that must be made first.
func (e *edit) prepareCreate(r *resource.Resource) (missing []resource.Path, err error) {
	// A description needs its subject. An ACL may be written before its document,
	// so that the document is never open to the wrong people.
	if r.Path.IsAuxiliary() && !r.Path.IsACL() {
		if subject, err := e.stat(r.Path.Subject()); err != nil {
			return nil, err
		} else if subject == nil {
			return nil, fault.New(fault.Conflict, "subject-missing", "The resource that this would describe does not exist. Make that first.")
		}
	}
	containers := e.view.Containers()
	for _, level := range containers[existing(containers):] {
		if container, err := e.stat(level.Path); err != nil {
			return nil, err
		} else if container == nil {
			missing = append(missing, level.Path)
			charge(&e.usage, level.Path, cost(level.Path, 0))
		}
	}
	charge(&e.usage, r.Path, cost(r.Path, r.Size))
	first := r.Path.Subject()
	if len(missing) > 0 {
		first = missing[0]
	}
	if first == resource.Root {
		return missing, nil
	}
	twin, err := e.stat(first.Twin())
	if twin != nil && err == nil {
		err = ErrNameClash
	}
	return missing, err
}

// InitialResource is a resource that a new pod starts with. It is kept in the database
// whatever its size, since sign-up may be inside a transaction.
type InitialResource struct {
	Path      resource.Path
	MediaType string
	Body      []byte
}

// Create makes a pod, unless check fails. check runs in the transaction, after the pod's row exists.
func (t *Tree) Create(ctx context.Context, pod resource.Name, resources []InitialResource, owner *webid.Profile, check func(context.Context) error) error {
	return t.Store.Create(ctx, string(pod), func(ctx context.Context, e resource.Editor) error {
		if err := check(ctx); err != nil {
			return err
		}
		var usage resource.Usage
		now := time.Now()
		for _, r := range resources {
			body := resource.Body{Size: int64(len(r.Body)), Inline: r.Body}
			charge(&usage, r.Path, cost(r.Path, body.Size))
			err := e.Put(&resource.Resource{Path: r.Path, MediaType: r.MediaType, Modified: now, Version: e.Version(), Body: body}, false)
			if err != nil {
				return err
			}
		}
		e.SetUsage(usage)
		e.ChangeLayout()
		return e.SetKeys(owner.NostrKeys())
	})
}
