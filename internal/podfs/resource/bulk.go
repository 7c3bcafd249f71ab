package resource

import (
	"context"
	"time"
)

// DraftPrefix begins the name of a pod that is still being filled. No URL leads
// to such a pod, and Reader.Pods leaves it out.
const DraftPrefix = "."

// BulkStore is what importing and exporting whole pods needs.
type BulkStore interface {
	// Resources lists a pod as Stat would, starting after the given path, which may be zero.
	// A container comes before all that lies in it.
	Resources(ctx context.Context, pod PodID, after Path, limit int) ([]*Resource, error)
	// Retired reports whether a deleted pod had that name.
	Retired(ctx context.Context, name string) (bool, error)
	// Publish gives a draft its name, retired or not. It fails with ErrPodExists,
	// or with ErrNoPod once Discard has begun.
	Publish(ctx context.Context, draft, name string) error
	// Discard removes a draft, in short writes. It must not be called inside a write.
	Discard(ctx context.Context, draft string) error
	// Drafts names the drafts that were last written before that time.
	Drafts(ctx context.Context, before time.Time) ([]string, error)
}
