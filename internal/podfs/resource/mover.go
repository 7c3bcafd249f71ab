package resource

import (
	"context"
	"time"
)

// DraftPrefix begins the name of a pod that is still being filled. No URL leads
// to such a pod, and Reader.Pods leaves it out.
const DraftPrefix = "."

// Mover is what taking whole pods in and out needs.
type Mover interface {
	// Resources is Stat for those that follow after, which may be the zero Path.
	// A container comes before all that lies in it.
	Resources(ctx context.Context, pod PodID, after Path, limit int) ([]*Resource, error)
	// Retired reports whether a deleted pod had that name.
	Retired(ctx context.Context, name string) (bool, error)
	// Publish gives a draft its name, retired or not. It fails with ErrPodExists,
	// or with ErrNoPod once Discard has begun.
	Publish(ctx context.Context, draft, name string) error
	// Discard removes a draft, in short writes. It must not be part of another.
	Discard(ctx context.Context, draft string) error
	// Drafts names those last written before that time.
	Drafts(ctx context.Context, before time.Time) ([]string, error)
}
