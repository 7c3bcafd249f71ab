package podfs

import (
	"context"
	"time"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// Every write checks the path, access, existence, media type, condition and body,
// in that order. If the pod changes meanwhile, as during a slow upload, the write
// makes the checks again with the body that it has. So it does if the agent has lost
// something (see confirm.go).

// Condition lets a write go ahead only if the resource is as the caller expects. It
// gets the Tag of each format of the current version, or none if nothing is there.
// The write fails with its error, and nobody else can write in between.
type Condition func(tags []string, modified time.Time) error

// WriteOptions are for Put, Add and Update.
type WriteOptions struct {
	Condition Condition
	// Spelling, if set, is the path as the client percent-encoded it. Relative IRIs
	// in the body are resolved against it, as the client's own parser would.
	Spelling string
}

// Written is what a write did.
type Written struct {
	Info
	// URL is that of the resource, in the client's spelling.
	URL     string
	Created bool
	// altered is set if the server has changed the content that it was sent.
	altered bool
}

// Tag is that of the document as it was stored. It is empty if that is not what was sent,
// as a container's listing never is.
func (w Written) Tag() string {
	if w.Path.IsContainer() || w.altered {
		return ""
	}
	return Tag(w.Version, AsStored)
}

// check returns the scope in which other writes conflict with this one.
func (c Condition) check(v *tree.View, unconditional tree.ConflictScope) (tree.ConflictScope, error) {
	if c == nil {
		return unconditional, nil
	}
	if v.Resource == nil {
		return tree.ScopeVersion, c(nil, time.Time{})
	}
	tags := []string{Tag(v.Resource.Version, AsStored)}
	for format := range tagSuffixes {
		tags = append(tags, Tag(v.Resource.Version, format))
	}
	return tree.ScopeVersion, c(tags, v.Resource.Modified)
}

// namesVersion reports whether a condition that holds for v would fail for another version of
// the same date. Only then has the caller seen what it replaces, which If-Match: * does not show.
func (c Condition) namesVersion(v *tree.View) bool {
	return c != nil && v.Resource != nil && c([]string{Tag(v.Resource.Version+1, AsStored)}, v.Resource.Modified) != nil
}

// incoming is a Body across the attempts of one write, since it can be read only once.
type incoming struct {
	body    Body
	content tree.Content
	err     error
}

func (in *incoming) close(ctx context.Context) {
	if in.content.Upload != nil {
		in.content.Upload.Close(ctx)
	}
}

// receiveOnce reads the body on a write's first attempt.
func (fs *FS) receiveOnce(ctx context.Context, v *tree.View, in *incoming) error {
	if in.content.Upload != nil || in.err != nil {
		return in.err
	}
	limit, class := fs.pods.sizeLimitAt(v.Path), fs.quotaClass(ctx, v)
	// A container's body is not stored as it is sent, so its size says nothing of the quota.
	if !v.Path.IsContainer() {
		room, refusal := fs.pods.tree.Room(v, class)
		limit = limit.orLower(sizeLimit{room, refusal})
	}
	in.content.Upload, in.err = fs.receive(ctx, in.body, limit, class)
	return in.err
}

// quotaClass says which quotas apply to the agent at v.
func (fs *FS) quotaClass(ctx context.Context, v *tree.View) tree.QuotaClass {
	switch {
	case v.Path == resource.Root.ACL() || v.Path == ProfilePath:
		return tree.Exempt
	case v.Path.Within(tree.Inbox) && !fs.knownModes(ctx, v).Cover(wac.Write):
		return tree.InboxGuest
	}
	return tree.Ordinary
}

// store checks the syntax of what a client sent, and commits it.
func (fs *FS) store(ctx context.Context, v *tree.View, sent tree.Content, scope tree.ConflictScope, base string) (Written, error) {
	if v.Path.IsContainer() {
		statements, err := fs.containerContent(ctx, v, sent, base)
		if err != nil {
			return Written{}, err
		}
		defer statements.Close(ctx)
		sent = tree.Content{MediaType: tree.ContainerType, Upload: statements}
	} else if !isAccessDocument(v.Path) {
		if err := fs.pods.checkSyntax(ctx, sent, base); err != nil {
			return Written{}, err
		}
	}
	done, err := fs.commit(ctx, v, sent, scope, fs.quotaClass(ctx, v))
	done.URL = base
	return done, err
}

// commit is the one way by which an FS puts content in a pod. It is part of an attempt
// that has checked access under the rules of v. If those or the agent have changed, it
// fails with tree.ErrStale.
func (fs *FS) commit(ctx context.Context, v *tree.View, c tree.Content, scope tree.ConflictScope, class tree.QuotaClass) (_ Written, err error) {
	if err := fs.pods.sizeLimitAt(v.Path).check(c.Upload.Size()); err != nil {
		return Written{}, err
	}
	if isAccessDocument(v.Path) {
		body, err := c.Upload.Bytes()
		if err != nil {
			return Written{}, err
		}
		if c.Index, err = fs.pods.checkAccessDocument(v.Place, c.MediaType, body); err != nil {
			return Written{}, err
		}
	}
	sent := c.Upload
	if scope, err = fs.guardIdentity(ctx, v, &c, scope); err != nil {
		return Written{}, err
	}
	if scope, err = fs.guardGroups(ctx, v, &c, scope); err != nil {
		return Written{}, err
	}
	if c.Profile != nil {
		if c, err = fs.reviewProfile(ctx, v, c); err != nil {
			return Written{}, err
		}
	}
	altered := c.Upload != sent
	if altered {
		defer c.Upload.Close(ctx)
	}
	done, err := fs.pods.tree.Put(fs.confirming(ctx), v, c, scope, class)
	return Written{Info: Info{v.Path, c.MediaType, c.Upload.Size(), done.Time, done.Version}, Created: done.Created, altered: altered}, err
}

// commitTurtle is commit for a document that the server has composed.
func (fs *FS) commitTurtle(ctx context.Context, v *tree.View, turtle string, scope tree.ConflictScope, class tree.QuotaClass) error {
	upload, err := fs.pods.bodies.FromBytes(ctx, []byte(turtle))
	if err != nil {
		return err
	}
	defer upload.Close(ctx)
	_, err = fs.commit(ctx, v, tree.Content{MediaType: rdf.Turtle.MediaType(), Upload: upload}, scope, class)
	return err
}
