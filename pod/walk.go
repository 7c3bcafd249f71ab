package pod

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
)

// A batch is what is read or written in one transaction when a whole pod moves.
const (
	batchResources = 256
	batchBytes     = 2 << 20
	batchBlobs     = 16
)

// Stored is a resource with its content. A container's is the Turtle of what
// clients have said about it.
type Stored struct {
	Path      resource.Path
	MediaType string
	Modified  time.Time
	Size      int64
	Body      io.Reader
	// SHA256 is set by Walk.
	SHA256 resource.Hash
}

// Walk hands over all of a pod, in batches, a container before what lies in it.
// Each batch is as it was at one instant, and visit may take its time. changed
// tells that the pod was written to meanwhile.
func (f Files) Walk(ctx context.Context, visit func([]Stored) error) (changed bool, err error) {
	first, err := f.host.store.Pod(ctx, f.root.Pod)
	if err != nil {
		return false, err
	}
	for after := (resource.Path{}); ; {
		var b openBatch
		err := tree.Retry(ctx, func() error {
			b.close()
			return f.host.store.Snapshot(ctx, func(ctx context.Context) error { return b.read(ctx, f, after) })
		})
		count := len(b.stored)
		if err == nil && count > 0 {
			after = b.stored[count-1].Path
			err = visit(b.stored)
		}
		if b.close(); err != nil || count == 0 {
			return b.version != first.Version, err
		}
	}
}

// openBatch holds its blobs open, so that no later write can take them away.
type openBatch struct {
	version resource.Version
	stored  []Stored
	open    []io.Closer
}

func (b *openBatch) read(ctx context.Context, f Files, after resource.Path) error {
	pod, err := f.host.store.Pod(ctx, f.root.Pod)
	if err != nil {
		return err
	}
	b.version = pod.Version
	resources, err := f.host.store.Resources(ctx, pod.ID, after, batchResources)
	if err != nil {
		return err
	}
	held, blobs := 0, 0
	for _, r := range resources {
		s, body, err := f.host.open(ctx, pod.ID, r)
		if err != nil {
			return err
		}
		b.stored, b.open = append(b.stored, s), append(b.open, body)
		if r.Blob != nil {
			blobs++
		} else {
			held += int(r.Size)
		}
		if held >= batchBytes || blobs == batchBlobs {
			break
		}
	}
	return nil
}

func (b *openBatch) close() {
	for _, body := range b.open {
		_ = body.Close() // It was only read.
	}
	b.stored, b.open = nil, nil
}

// open must be in the transaction that listed r.
func (h *Host) open(ctx context.Context, pod resource.PodID, r *resource.Resource) (s Stored, body io.ReadCloser, err error) {
	s = Stored{Path: r.Path, MediaType: r.MediaType, Modified: r.Modified, Size: r.Size}
	if r.Blob != nil {
		s.SHA256 = *r.Blob
	} else {
		if r, err = h.store.Get(ctx, pod, r.Path); err != nil {
			return s, nil, err
		}
		s.SHA256 = sha256.Sum256(r.Inline)
	}
	body, err = h.bodies.Open(ctx, &r.Body, 0)
	s.Body = body
	return s, body, err
}

// Rewrite gives each resource the content that change returns for it, unless
// that is nil. It is one transaction, or part of the enclosing one, and so is
// for a pod that is not being served. No quota binds it.
func (f Files) Rewrite(ctx context.Context, change func(Stored) ([]byte, error)) error {
	h := f.host
	return h.store.Edit(ctx, f.root.Pod, func(ctx context.Context, e resource.Editor) error {
		usage := e.Pod().Usage
		for after := (resource.Path{}); ; {
			resources, err := h.store.Resources(ctx, e.Pod().ID, after, batchResources)
			if err != nil || len(resources) == 0 {
				e.SetUsage(usage)
				e.ChangeLayout()
				return err
			}
			for _, r := range resources {
				growth, err := f.rewrite(ctx, e, r, change)
				if err != nil {
					return fmt.Errorf("%s: %w", h.urls.of(f.root.At(r.Path)), err)
				}
				usage, after = tree.Resized(usage, r.Path, growth), r.Path
			}
		}
	})
}

func (f Files) rewrite(ctx context.Context, e resource.Editor, r *resource.Resource, change func(Stored) ([]byte, error)) (growth int64, err error) {
	s, body, err := f.host.open(ctx, e.Pod().ID, r)
	if err != nil {
		return 0, err
	}
	defer body.Close()
	content, err := change(s)
	switch {
	case err != nil:
		return 0, err
	case content == nil && r.Path.IsContainer():
		return 0, e.Touch(r.Path, time.Time{}) // Its listing may change all the same.
	case content == nil:
		return 0, nil
	case r.Path == profilePath:
		owner, err := f.host.checkProfile(f.root.Pod, r.MediaType, content)
		if err == nil {
			err = e.SetKeys(owner.NostrKeys())
		}
		if err != nil {
			return 0, err
		}
	}
	// Inline whatever its size: a blob would outlast a transaction that fails.
	r.Version, r.Body = e.Version(), resource.Body{Size: int64(len(content)), Inline: content}
	return r.Size - s.Size, e.Put(r, true)
}

// Reachable reports whether a URL leads to path. In the single-user layout the
// server's own routes hide some.
func (f Files) Reachable(path resource.Path) bool {
	return !isWellKnown(path) && f.host.Hosts(f.host.urls.of(f.root.At(path)))
}
