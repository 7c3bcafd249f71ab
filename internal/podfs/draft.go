package podfs

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"strings"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// A draft that has not been written to for draftLifetime was left by a crashed process.
const (
	draftLifetime = time.Hour
	draftsEvery   = 10 * time.Minute
)

// DraftOptions configure a Draft.
type DraftOptions struct {
	// Quota, unless zero, is the pod's own.
	Quota int64
	// ReuseName allows the name of a deleted pod, and so hands over its WebID.
	ReuseName bool
	// DryRun makes every check and stores nothing.
	DryRun bool
}

// Draft is a pod that is filled out of sight, in short transactions, and then
// appears whole. It must be closed, and after an error that is all it can be used for.
type Draft struct {
	pods    *Pods
	name    Name
	options DraftOptions
	// root is the place that the pod's URL leads to. In the single-user layout it has
	// no name until the pod exists.
	root Place
	// hidden is its name in the store, once it has one.
	hidden string

	seen  map[pathDigest]struct{}
	usage resource.Usage
	owner *webid.Profile
	// batch has not been stored yet, and holds batchSize bytes of inline bodies.
	batch     []*resource.Resource
	batchSize int
	// groups has what the ACLs in batch name.
	groups map[resource.Path][]resource.GroupUse
}

// pathDigest takes the same memory however long its path is.
type pathDigest [16]byte

func digestOf(path resource.Path) pathDigest {
	sum := sha256.Sum256([]byte(path.String()))
	return pathDigest(sum[:])
}

// Draft begins a pod, unless its name is taken.
func (p *Pods) Draft(ctx context.Context, name Name, o DraftOptions) (*Draft, error) {
	root, _ := p.Locate(p.URL(name))
	d := &Draft{pods: p, name: name, options: o, root: root, seen: map[pathDigest]struct{}{}, groups: map[resource.Path][]resource.GroupUse{}}
	return d, d.checkNameFree(ctx)
}

func (d *Draft) checkNameFree(ctx context.Context) error {
	store := d.pods.store
	if err := checkName(d.name); err != nil {
		return err
	}
	if _, err := store.Pod(ctx, string(d.name)); !errors.Is(err, ErrNoPod) {
		return cmp.Or(err, fmt.Errorf("%s: %w; choose another with --name", d.name, ErrExists))
	}
	if retired, err := store.Retired(ctx, string(d.name)); err != nil || retired && !d.options.ReuseName {
		return cmp.Or(err, fmt.Errorf("a deleted pod was named %s, and access rules may still name its WebID; "+
			"choose another with --name or, for the same owner, give --reuse-name", d.name))
	}
	if pods, err := store.Pods(ctx, 1); err != nil || len(pods) > 0 && d.pods.layout == SingleUser {
		return cmp.Or(err, error(errSingleUser))
	}
	return nil
}

// Usage is how full the pod is so far.
func (d *Draft) Usage() Usage {
	return Usage{d.usage.Total, cmp.Or(d.options.Quota, d.pods.limits.Quota)}
}

// Owner is nil until the profile has been added.
func (d *Draft) Owner() *webid.Profile { return d.owner }

// Fits refuses a resource by its path and size, before any of it is read.
func (d *Draft) Fits(path resource.Path, size int64) error {
	// A path that only this layout's routes hide is kept, so that nothing is lost.
	if err := d.pods.checkStorable(path); err != nil {
		return err
	}
	if quota := d.Usage().Quota; size > quota || tree.With(d.usage, path, size).Total > quota {
		return fmt.Errorf("with this the pod is over its quota of %s; give it a larger one with --quota", bytesize.Readable(quota))
	}
	return d.pods.sizeLimitAt(path).check(size)
}

func (d *Draft) has(path resource.Path) bool {
	_, seen := d.seen[digestOf(path)]
	return seen
}

// Add takes a resource, and makes any container that is missing above it. ACLs,
// the profile and containers are checked as by Put. Other content is not parsed.
func (d *Draft) Add(ctx context.Context, s Stored) error {
	if err := d.Fits(s.Path, s.Size); err != nil {
		return err
	}
	if container, _ := s.Path.Split(); s.Path != resource.Root && !d.has(container) {
		if err := d.Add(ctx, Stored{Path: container, Modified: s.Modified, Body: strings.NewReader("")}); err != nil {
			return err
		}
	}
	switch {
	case d.has(s.Path):
		return errors.New("it is there twice")
	case d.has(s.Path.Twin()):
		return tree.ErrNameClash
	}
	if err := d.check(ctx, &s); err != nil {
		return err
	}
	d.seen[digestOf(s.Path)], d.usage = struct{}{}, tree.With(d.usage, s.Path, s.Size)
	if d.options.DryRun {
		_, err := io.Copy(io.Discard, s.Body)
		return err
	}
	return d.stage(ctx, s)
}

func (d *Draft) check(ctx context.Context, s *Stored) (err error) {
	if s.Path.IsContainer() {
		s.MediaType = tree.ContainerType
	}
	if err := checkMediaType(s.MediaType); err != nil {
		return err
	}
	if _, err := storedMediaType(s.Path, s.MediaType, s.Size); err != nil || !isAccessDocument(s.Path) && !s.Path.IsContainer() {
		return err
	}
	body, err := io.ReadAll(s.Body)
	switch at := d.root.At(s.Path); {
	case err != nil:
	case s.Path.IsContainer():
		body, err = d.statements(ctx, at, body)
	default:
		var index tree.Index
		index, err = d.pods.checkAccessDocument(at, s.MediaType, body)
		if d.owner = cmp.Or(index.Profile, d.owner); index.Groups != nil && !d.options.DryRun {
			d.groups[s.Path] = index.Groups
		}
	}
	s.Body, s.Size = bytes.NewReader(body), int64(len(body))
	return err
}

// statements leaves out the triples that only the server may state about a container.
func (d *Draft) statements(ctx context.Context, at Place, turtle []byte) ([]byte, error) {
	p, base := d.pods, d.pods.urlOf(at)
	g, err := p.rdf.offline.Parse(ctx, turtle, rdf.Turtle, base)
	if err != nil {
		return nil, refuseRDF("The container's body", err)
	}
	before := g.Len()
	p.dropManaged(at, g)
	if err := p.checkStatements(g); err != nil || g.Len() == 0 {
		return nil, err
	}
	if g.Len() == before {
		return turtle, nil
	}
	return p.serialize(at, g, rdf.Turtle, base)
}

func (d *Draft) stage(ctx context.Context, s Stored) error {
	upload, err := d.pods.bodies.Receive(ctx, io.LimitReader(s.Body, s.Size+1), s.Size)
	if err != nil {
		return err
	}
	defer upload.Close(ctx)
	if upload.Size() != s.Size {
		return errors.New("its size changed while it was read")
	}
	body, err := upload.Persist(ctx)
	if err != nil {
		return err
	}
	d.batch = append(d.batch, &resource.Resource{Path: s.Path, MediaType: s.MediaType, Modified: s.Modified, Body: body})
	// A resource with a blob is stored at once, before the claim on the blob expires.
	if d.batchSize += len(body.Inline); s.Size <= bodies.InlineLimit && d.batchSize < batchBytes && len(d.batch) < batchResources {
		return nil
	}
	if err := d.flush(ctx); err != nil {
		return err
	}
	upload.MarkUsed()
	return nil
}

func (d *Draft) flush(ctx context.Context) error {
	write := d.pods.store.Edit
	if d.hidden == "" {
		d.hidden, write = resource.DraftPrefix+rand.Text(), d.pods.store.Create
	}
	err := write(ctx, d.hidden, func(_ context.Context, e resource.Editor) error {
		for _, r := range d.batch {
			r.Version = e.Version()
			if err := e.Put(r, false); err != nil {
				return err
			}
		}
		for acl, uses := range d.groups {
			if err := e.SetGroups(acl, uses); err != nil {
				return err
			}
		}
		return nil
	})
	d.batch, d.batchSize = nil, 0
	clear(d.groups)
	return err
}

// Complete refuses a pod that lacks what every pod has.
func (d *Draft) Complete(ctx context.Context) error {
	switch {
	case d.owner == nil:
		return errors.New("the pod has no profile/card")
	case !d.has(resource.Root.ACL()):
		return errors.New("the pod has no .acl at its root")
	}
	return d.checkNameFree(ctx)
}

// Publish makes the pod appear, and runs inTransaction as part of the same write.
func (d *Draft) Publish(ctx context.Context, inTransaction func(context.Context) error) error {
	if err := d.Complete(ctx); err != nil || d.options.DryRun {
		return err
	}
	if err := d.flush(ctx); err != nil {
		return err
	}
	err := d.pods.store.Edit(ctx, d.hidden, func(ctx context.Context, e resource.Editor) error {
		if err := d.checkNameFree(ctx); err != nil {
			return err
		}
		if err := d.pods.store.Publish(ctx, d.hidden, string(d.name)); err != nil {
			return err
		}
		e.SetUsage(d.usage)
		e.ChangeLayout()
		if err := errors.Join(e.SetQuota(d.options.Quota), e.SetKeys(d.owner.NostrKeys())); err != nil {
			return err
		}
		return inTransaction(ctx)
	})
	if err == nil {
		d.hidden = ""
	}
	return err
}

// Close removes all of a pod that was not published, even if ctx has ended.
func (d *Draft) Close(ctx context.Context) error {
	if d.hidden == "" {
		return nil
	}
	return d.pods.discard(context.WithoutCancel(ctx), d.hidden)
}

func (p *Pods) discard(ctx context.Context, draft string) error {
	defer p.bodies.Sweep(ctx)
	return p.store.Discard(ctx, draft)
}

func (p *Pods) removeAbandonedDrafts(ctx context.Context) error {
	drafts, err := p.store.Drafts(ctx, time.Now().Add(-draftLifetime))
	for _, draft := range drafts {
		err = errors.Join(err, p.discard(ctx, draft))
	}
	return err
}
