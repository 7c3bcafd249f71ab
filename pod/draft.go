package pod

import (
	"bytes"
	"cmp"
	"context"
	"crypto/rand"
	"crypto/sha256"
	"errors"
	"fmt"
	"io"
	"mime"
	"strings"
	"time"
	"unicode"

	"github.com/nostrpod/nostrpod/internal/podfs/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// A draft that has lain for draftLifetime is taken for a crashed process's.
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
	// Rehearse makes every check and stores nothing.
	Rehearse bool
}

// Draft is a pod that is filled out of sight, in short transactions, and then
// appears whole. It must be closed. After an error it is good for nothing else.
type Draft struct {
	host    *Host
	name    Name
	options DraftOptions
	// root is the place that the pod's URL leads to while it does not exist.
	root tree.Place
	// hidden is its name in the store, once it has one.
	hidden string

	seen    map[pathDigest]struct{}
	usage   resource.Usage
	owner   *webid.Profile
	waiting []*resource.Resource
	held    int
}

// pathDigest takes the same memory however long its path is.
type pathDigest [16]byte

func digestOf(path resource.Path) pathDigest {
	sum := sha256.Sum256([]byte(path.String()))
	return pathDigest(sum[:])
}

// Draft begins a pod, unless its name cannot be had.
func (h *Host) Draft(ctx context.Context, name Name, o DraftOptions) (*Draft, error) {
	root, _ := h.urls.locate(h.URL(name))
	d := &Draft{host: h, name: name, options: o, root: root, seen: map[pathDigest]struct{}{}}
	return d, d.vacant(ctx)
}

func (d *Draft) vacant(ctx context.Context) error {
	store := d.host.store
	if !isName(string(d.name)) {
		return fmt.Errorf("pod: %q did not come from ParseName", d.name)
	}
	if _, err := store.Pod(ctx, string(d.name)); !errors.Is(err, ErrNoPod) {
		return cmp.Or(err, fmt.Errorf("%s: %w; choose another with --name", d.name, ErrExists))
	}
	if retired, err := store.Retired(ctx, string(d.name)); err != nil || retired && !d.options.ReuseName {
		return cmp.Or(err, fmt.Errorf("a deleted pod was named %s, and access rules may still name its WebID; "+
			"choose another with --name or, for the same owner, give --reuse-name", d.name))
	}
	if pods, err := store.Pods(ctx, 1); err != nil || len(pods) > 0 && d.host.urls.layout == SingleUser {
		return cmp.Or(err, errors.New("this server holds a single pod (--single-user), which has been made"))
	}
	return nil
}

// Usage is how full the pod is so far.
func (d *Draft) Usage() Usage {
	return Usage{d.usage.Total, cmp.Or(d.options.Quota, d.host.limits.Quota)}
}

// Owner is nil until the profile has been added.
func (d *Draft) Owner() *webid.Profile { return d.owner }

// Fits refuses a resource by its path and size, before any of it is read.
func (d *Draft) Fits(path resource.Path, size int64) error {
	if len(path.Subject().String()) > d.host.limits.Path {
		return fmt.Errorf("the path is over %d bytes (--max-path)", d.host.limits.Path)
	}
	if quota := d.Usage().Quota; size > quota || tree.With(d.usage, path, size).Total > quota {
		return fmt.Errorf("with this the pod is over its quota of %d bytes; give it a larger one with --quota", quota)
	}
	if l := d.host.sizeLimit(d.root.At(path)); size > l.bytes {
		return l.refusal()
	}
	return nil
}

func (d *Draft) has(path resource.Path) bool {
	_, seen := d.seen[digestOf(path)]
	return seen
}

// Add takes a resource, and makes any container that is missing above it. What
// the server acts on must be as a PUT would have it; other content is not read.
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
		return tree.ErrTwin
	case isWellKnown(s.Path):
		return errors.New(".well-known is the server's")
	}
	if err := d.check(ctx, &s); err != nil {
		return err
	}
	d.seen[digestOf(s.Path)], d.usage = struct{}{}, tree.With(d.usage, s.Path, s.Size)
	if d.options.Rehearse {
		_, err := io.Copy(io.Discard, s.Body)
		return err
	}
	return d.keep(ctx, s)
}

func (d *Draft) check(ctx context.Context, s *Stored) (err error) {
	if s.Path.IsContainer() {
		s.MediaType = tree.ContainerType
	}
	essence, _, err := mime.ParseMediaType(s.MediaType)
	if errors.Is(err, mime.ErrInvalidMediaParameter) && !strings.Contains(s.MediaType, ",") {
		err = nil // As for a PUT.
	}
	if err != nil || len(s.MediaType) > maxMediaType || !strings.Contains(essence, "/") || strings.Contains(essence, "*") ||
		strings.ContainsFunc(s.MediaType, func(r rune) bool { return r != '\t' && unicode.IsControl(r) }) {
		return fmt.Errorf("%.100q is not a media type", s.MediaType)
	}
	if _, err := typeFor(s.Path, s.MediaType, s.Size); err != nil || !isAccessDocument(s.Path) && !s.Path.IsContainer() {
		return err
	}
	body, err := io.ReadAll(s.Body)
	switch at := d.root.At(s.Path); {
	case err != nil:
	case s.Path.IsContainer():
		body, err = d.statements(ctx, at, body)
	case s.Path.IsACL():
		err = d.host.checkACL(at, s.MediaType, body)
	default:
		d.owner, err = d.host.checkProfile(string(d.name), s.MediaType, body)
	}
	s.Body, s.Size = bytes.NewReader(body), int64(len(body))
	return err
}

// statements leaves out what only the server may say of a container.
func (d *Draft) statements(ctx context.Context, at tree.Place, turtle []byte) ([]byte, error) {
	h, base := d.host, d.host.urls.of(at)
	g, err := h.graphs.offline.Parse(ctx, turtle, rdf.Turtle, base)
	if err != nil {
		return nil, refuseRDF("The container's body", err)
	}
	said := g.Len()
	h.dropManaged(at, g)
	if err := h.checkStatements(g); err != nil || g.Len() == 0 {
		return nil, err
	}
	if g.Len() == said {
		return turtle, nil
	}
	return h.serialize(at, g, rdf.Turtle, base)
}

func (d *Draft) keep(ctx context.Context, s Stored) error {
	upload, err := d.host.bodies.Receive(ctx, io.LimitReader(s.Body, s.Size+1), s.Size)
	if err != nil {
		return err
	}
	defer upload.Close(ctx)
	if upload.Size() != s.Size {
		return errors.New("its size changed while it was read")
	}
	body, err := upload.Secure(ctx)
	if err != nil {
		return err
	}
	d.waiting = append(d.waiting, &resource.Resource{Path: s.Path, MediaType: s.MediaType, Modified: s.Modified, Body: body})
	// A blob is stored at once, as its claim would run out.
	if d.held += len(body.Inline); s.Size <= bodies.InlineLimit && d.held < batchBytes && len(d.waiting) < batchResources {
		return nil
	}
	if err := d.flush(ctx); err != nil {
		return err
	}
	upload.Used()
	return nil
}

func (d *Draft) flush(ctx context.Context) error {
	write := d.host.store.Edit
	if d.hidden == "" {
		d.hidden, write = resource.DraftPrefix+rand.Text(), d.host.store.Create
	}
	err := write(ctx, d.hidden, func(_ context.Context, e resource.Editor) error {
		for _, r := range d.waiting {
			r.Version = e.Version()
			if err := e.Put(r, false); err != nil {
				return err
			}
		}
		return nil
	})
	d.waiting, d.held = nil, 0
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
	return d.vacant(ctx)
}

// Publish makes the pod appear, together with whatever along writes in the same
// transaction.
func (d *Draft) Publish(ctx context.Context, along func(context.Context) error) error {
	if err := d.Complete(ctx); err != nil || d.options.Rehearse {
		return err
	}
	if err := d.flush(ctx); err != nil {
		return err
	}
	err := d.host.store.Edit(ctx, d.hidden, func(ctx context.Context, e resource.Editor) error {
		if err := d.vacant(ctx); err != nil {
			return err
		}
		if err := d.host.store.Publish(ctx, d.hidden, string(d.name)); err != nil {
			return err
		}
		e.SetUsage(d.usage)
		e.ChangeLayout()
		if err := errors.Join(e.SetQuota(d.options.Quota), e.SetKeys(d.owner.NostrKeys())); err != nil {
			return err
		}
		return along(ctx)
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
	return d.host.discard(context.WithoutCancel(ctx), d.hidden)
}

func (h *Host) discard(ctx context.Context, draft string) error {
	defer h.bodies.Sweep(ctx)
	return h.store.Discard(ctx, draft)
}

// clearDrafts removes what crashed imports have left, until ctx ends.
func (h *Host) clearDrafts(ctx context.Context) {
	for {
		drafts, err := h.store.Drafts(ctx, time.Now().Add(-draftLifetime))
		for _, draft := range drafts {
			err = errors.Join(err, h.discard(ctx, draft))
		}
		if err != nil && ctx.Err() == nil {
			h.log.Error("cannot remove an unfinished import", "error", err)
		}
		select {
		case <-ctx.Done():
			return
		case <-time.After(draftsEvery):
		}
	}
}
