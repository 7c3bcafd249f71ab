package tree

import (
	"context"
	"net/http"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/webid"
)

// ContainerType is the media type of every container's body.
const ContainerType = "text/turtle"

// ErrTwin means that the name is taken, but for its final slash.
var ErrTwin = problem.New(http.StatusConflict,
	"A document and a container cannot share a name, and a document cannot hold anything. Choose another name, or delete what has this one.")

// Content is what Put stores.
type Content struct {
	MediaType string
	Upload    *bodies.Upload
	// Profile must be set if this is the owner's, to keep the index of keys.
	Profile *webid.Profile
}

// Outcome is what a Put did.
type Outcome struct {
	Version resource.Version
	Created bool
}

// Put makes or replaces the resource of v, with any container that is missing
// above it. It fails with ErrStale.
func (t *Tree) Put(ctx context.Context, v *View, c Content, basis Basis, as Allowance) (done Outcome, err error) {
	body, err := c.Upload.Secure(ctx)
	if err != nil {
		return done, err
	}
	err = t.edit(ctx, v, basis, func(e *edit, current *resource.Resource) error {
		done = Outcome{e.Version(), current == nil}
		r := &resource.Resource{Path: v.Path, MediaType: c.MediaType, Modified: e.now, Version: done.Version, Body: body}
		if err := e.put(r, current, t.Quotas.Of(e.Pod()), as); err != nil || c.Profile == nil {
			return err
		}
		return e.SetKeys(c.Profile.NostrKeys())
	})
	if err == nil {
		c.Upload.Used()
	}
	return done, err
}

// put refuses before it changes anything, which spares its neighbours in the
// transaction from being run again.
func (e *edit) put(r, current *resource.Resource, quotas Quotas, as Allowance) (err error) {
	var missing []resource.Path
	if current != nil {
		charge(&e.usage, r.Path, r.Size-current.Size)
	} else if missing, err = e.makeWay(r); err != nil {
		return err
	}
	if refusal := quotas.check(e.Pod().Usage, e.usage, as); refusal != nil {
		return refusal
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
		return e.relist(r.Path, MemberUpdate)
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
	return e.relist(r.Path, Add)
}

// makeWay checks that r can be made, charges for it, and returns the containers
// that must be made first.
func (e *edit) makeWay(r *resource.Resource) (missing []resource.Path, err error) {
	// A description is about something. An ACL may go ahead of its document,
	// which is then never open to the wrong people.
	if r.Path.IsAuxiliary() && !r.Path.IsACL() {
		if subject, err := e.stat(r.Path.Subject()); err != nil {
			return nil, err
		} else if subject == nil {
			return nil, problem.New(http.StatusConflict, "The resource that this would describe does not exist. Make that first.")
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
		err = ErrTwin
	}
	return missing, err
}

// Seed is a resource that a new pod starts with. It is kept in the database
// whatever its size, since sign-up may be inside a transaction.
type Seed struct {
	Path      resource.Path
	MediaType string
	Body      []byte
}

// Create makes a pod, unless admit, which runs in its transaction, fails.
func (t *Tree) Create(ctx context.Context, pod string, seeds []Seed, owner *webid.Profile, admit func(context.Context) error) error {
	return t.Store.Create(ctx, pod, func(ctx context.Context, e resource.Editor) error {
		if err := admit(ctx); err != nil {
			return err
		}
		var usage resource.Usage
		now := time.Now()
		for _, seed := range seeds {
			body := resource.Body{Size: int64(len(seed.Body)), Inline: seed.Body}
			charge(&usage, seed.Path, cost(seed.Path, body.Size))
			err := e.Put(&resource.Resource{Path: seed.Path, MediaType: seed.MediaType, Modified: now, Version: e.Version(), Body: body}, false)
			if err != nil {
				return err
			}
		}
		e.SetUsage(usage)
		e.ChangeLayout()
		return e.SetKeys(owner.NostrKeys())
	})
}
