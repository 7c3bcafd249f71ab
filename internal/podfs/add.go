package podfs

import (
	"context"
	"crypto/rand"
	"errors"
	"path"
	"strings"

	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
)

// NewMember describes what Add is to create.
type NewMember struct {
	// Name is a suggestion, not percent-encoded. It gets a random suffix if it is taken,
	// and is replaced if it is empty or cannot be used.
	Name        string
	IsContainer bool
}

// Add creates a member of a container, and never replaces one. It needs only Append
// on the container, which is also what the options are about.
func (fs *FS) Add(ctx context.Context, container resource.Path, member NewMember, body Body, o WriteOptions) (done Written, err error) {
	if err := fs.pods.checkWritable(container); err != nil {
		return done, err
	}
	in := incoming{body: body}
	defer in.close(ctx)
	err = fs.retry(ctx, func() error {
		if done, err = fs.attemptAdd(ctx, container, member, &in, o); errors.Is(err, tree.ErrNameClash) {
			member.Name = withRandomSuffix(member.Name)
			return tree.ErrStale
		}
		return err
	})
	return done, err
}

func (fs *FS) attemptAdd(ctx context.Context, path resource.Path, member NewMember, in *incoming, o WriteOptions) (Written, error) {
	container, err := fs.appendable(ctx, path)
	if err != nil {
		return Written{}, err
	}
	v, err := fs.freeMember(ctx, path, member)
	if err != nil {
		return Written{}, err
	}
	if !v.Parent().Exists {
		return Written{}, tree.ErrStale
	}
	// Check again under the rules of v, which are the ones that the transaction watches.
	if err := fs.requireToCreate(ctx, v); err != nil {
		return Written{}, err
	}
	if in.content.MediaType, err = mediaTypeAt(v.Path, in.body); err != nil {
		return Written{}, err
	}
	scope, err := o.Condition.check(container, tree.ScopeExistence)
	if err != nil {
		return Written{}, err
	}
	// The condition is about the container and not about v, so the whole pod must stay as it is.
	if o.Condition != nil {
		if scope = tree.ScopePod; v.State.Version != container.State.Version {
			return Written{}, tree.ErrStale
		}
	}
	if err := fs.receiveOnce(ctx, v, in); err != nil {
		return Written{}, err
	}
	_, name := v.Path.Split()
	return fs.store(ctx, v, in.content, scope, fs.pods.baseOf(container.Place, o.Spelling)+name)
}

func (fs *FS) appendable(ctx context.Context, path resource.Path) (*tree.View, error) {
	v, err := fs.pods.tree.Inspect(ctx, fs.at(path))
	if err != nil {
		return nil, err
	}
	switch err := fs.require(ctx, v, wac.Append); {
	case err != nil:
		return nil, err
	case v.Resource == nil:
		return nil, ErrNotFound
	case !path.IsContainer():
		return nil, ErrNotContainer
	}
	return v, nil
}

// freeMember returns the view of a member that does not exist yet.
func (fs *FS) freeMember(ctx context.Context, container resource.Path, member NewMember) (*tree.View, error) {
	name := member.Name
	for candidate := name; ; candidate = withRandomSuffix(name) {
		child, err := container.Child(candidate)
		if err != nil {
			if candidate != name {
				name = ""
			}
			continue
		}
		if member.IsContainer {
			child = child.Twin()
		}
		if err := fs.pods.checkLength(child); err != nil {
			return nil, err
		}
		if !fs.pods.IsReachable(child) {
			// Some names stay reserved whatever their suffix, such as those with a leading dot.
			if trimmed := strings.TrimLeft(name, "."); trimmed != name {
				name = trimmed
			} else if candidate != name {
				name = ""
			}
			continue
		}
		// Skip a name whose ACL was written in advance, since those rules are for another document.
		if v, err := fs.pods.tree.Inspect(ctx, fs.at(child)); err != nil || v.Resource == nil && !v.HasOwnACL() {
			return v, err
		}
	}
}

// withRandomSuffix keeps the name's extension at its end.
func withRandomSuffix(name string) string {
	random := strings.ToLower(rand.Text()[:16])
	if name == "" {
		return random
	}
	extension := path.Ext(strings.TrimLeft(name, "."))
	return strings.TrimSuffix(name, extension) + "-" + random + extension
}
