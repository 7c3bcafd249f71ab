package pod

import (
	"context"
	"io"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/webid"
)

// Stored is a resource with its content. For a container, that is the statements
// that clients have added to it, as Turtle.
type Stored struct {
	Path      resource.Path
	MediaType string
	Modified  time.Time
	Size      int64
	Body      io.Reader
	// SHA256 is set by Files.Walk.
	SHA256 resource.Hash
}

// DraftOptions configure a Draft.
type DraftOptions struct {
	// Quota, unless zero, is the pod's own.
	Quota int64
	// ReuseName allows the name of a deleted pod, and so hands over its WebID.
	ReuseName bool
	// Rehearse asks for a dry run, which makes every check and stores nothing.
	Rehearse bool
}

// Draft is a pod that is being imported. It is filled out of sight, and then
// appears whole. It must be closed, and after an error that is all it can be used for.
type Draft struct{ draft *podfs.Draft }

// Draft begins a pod, unless its name is taken.
func (h *Host) Draft(ctx context.Context, name Name, o DraftOptions) (*Draft, error) {
	draft, err := h.core.Draft(ctx, podfs.Name(name), podfs.DraftOptions{Quota: o.Quota, ReuseName: o.ReuseName, DryRun: o.Rehearse})
	return &Draft{draft}, err
}

// Usage is how full the pod is so far.
func (d *Draft) Usage() Usage { return Usage(d.draft.Usage()) }

// Owner is nil until the profile has been added.
func (d *Draft) Owner() *webid.Profile { return d.draft.Owner() }

// Fits refuses a resource by its path and size, before any of it is read.
func (d *Draft) Fits(path resource.Path, size int64) error { return d.draft.Fits(path, size) }

// Add takes a resource, and makes any container that is missing above it.
func (d *Draft) Add(ctx context.Context, s Stored) error { return d.draft.Add(ctx, podfs.Stored(s)) }

// Complete refuses a pod that lacks a profile or a root ACL.
func (d *Draft) Complete(ctx context.Context) error { return d.draft.Complete(ctx) }

// Publish makes the pod appear, and runs inTransaction as part of the same write.
func (d *Draft) Publish(ctx context.Context, inTransaction func(context.Context) error) error {
	return d.draft.Publish(ctx, inTransaction)
}

// Close removes all of a pod that was not published, even if ctx has ended.
func (d *Draft) Close(ctx context.Context) error { return d.draft.Close(ctx) }
