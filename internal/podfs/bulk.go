package podfs

import (
	"context"
	"crypto/sha256"
	"fmt"
	"io"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// A batch is what is read or written in one transaction when a whole pod moves.
const (
	batchResources = 256
	batchBytes     = 2 << 20
	batchBlobs     = 16
)

// Stored is a resource with its content. For a container, that is the statements
// that clients have added to it, as Turtle.
type Stored struct {
	Path      resource.Path
	MediaType string
	Modified  time.Time
	Size      int64
	Body      io.Reader
	// SHA256 is set by Walk.
	SHA256 resource.Hash
}

// Walk visits all of a pod in batches, with each container before its members. A
// batch is one snapshot, and no transaction is open during visit. changed reports
// that the pod was written to meanwhile.
func (p *Pods) Walk(ctx context.Context, name Name, visit func([]Stored) error) (changed bool, err error) {
	first, err := p.store.Pod(ctx, string(name))
	if err != nil {
		return false, err
	}
	for after := (resource.Path{}); ; {
		var b openBatch
		err := tree.Retry(ctx, func() error {
			b.close()
			return p.store.Snapshot(ctx, func(ctx context.Context) error { return b.read(ctx, p, name, after) })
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

func (b *openBatch) read(ctx context.Context, p *Pods, name Name, after resource.Path) error {
	pod, err := p.store.Pod(ctx, string(name))
	if err != nil {
		return err
	}
	b.version = pod.Version
	resources, err := p.store.Resources(ctx, pod.ID, after, batchResources)
	if err != nil {
		return err
	}
	inline, blobs := 0, 0
	for _, r := range resources {
		s, body, err := p.openStored(ctx, pod.ID, r)
		if err != nil {
			return err
		}
		b.stored, b.open = append(b.stored, s), append(b.open, body)
		if r.Blob != nil {
			blobs++
		} else {
			inline += int(r.Size)
		}
		if inline >= batchBytes || blobs == batchBlobs {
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

// openStored must be called in the transaction that listed r.
func (p *Pods) openStored(ctx context.Context, pod resource.PodID, r *resource.Resource) (s Stored, body io.ReadCloser, err error) {
	s = Stored{Path: r.Path, MediaType: r.MediaType, Modified: r.Modified, Size: r.Size}
	if r.Blob != nil {
		s.SHA256 = *r.Blob
	} else {
		if r, err = p.store.Get(ctx, pod, r.Path); err != nil {
			return s, nil, err
		}
		s.SHA256 = sha256.Sum256(r.Inline)
	}
	body, err = p.bodies.Open(ctx, &r.Body, 0)
	s.Body = body
	return s, body, err
}

// Rewrite gives each resource the content that change returns for it, unless
// that is nil. It is one transaction, or part of the enclosing one, and so is
// for a pod that is not being served. ACLs and the profile are checked as by Put,
// but no quota or size limit applies.
func (p *Pods) Rewrite(ctx context.Context, name Name, change func(Stored) ([]byte, error)) error {
	return p.store.Edit(ctx, string(name), func(ctx context.Context, e resource.Editor) error {
		usage := e.Pod().Usage
		for after := (resource.Path{}); ; {
			resources, err := p.store.Resources(ctx, e.Pod().ID, after, batchResources)
			if err != nil || len(resources) == 0 {
				e.SetUsage(usage)
				e.ChangeLayout()
				return err
			}
			for _, r := range resources {
				growth, err := p.rewrite(ctx, e, name, r, change)
				// The URL of a group changes with the pod's, even if the ACL's text does not.
				if err == nil && r.Path.IsACL() {
					err = p.reindexACL(ctx, e, Place{Pod: name, Path: r.Path})
				}
				if err != nil {
					return fmt.Errorf("%s: %w", p.urlOf(Place{Pod: name, Path: r.Path}), err)
				}
				usage, after = tree.Resized(usage, r.Path, growth), r.Path
			}
		}
	})
}

func (p *Pods) rewrite(ctx context.Context, e resource.Editor, name Name, r *resource.Resource, change func(Stored) ([]byte, error)) (growth int64, err error) {
	s, body, err := p.openStored(ctx, e.Pod().ID, r)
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
	case isAccessDocument(r.Path):
		index, err := p.checkAccessDocument(Place{Pod: name, Path: r.Path}, r.MediaType, content)
		if index.Profile != nil {
			err = e.SetKeys(index.Profile.NostrKeys())
		}
		if err != nil {
			return 0, err
		}
	}
	// The content goes inline whatever its size, since a blob would be left behind if the transaction failed.
	r.Version, r.Body = e.Version(), resource.Body{Size: int64(len(content)), Inline: content}
	return r.Size - s.Size, e.Put(r, true)
}
