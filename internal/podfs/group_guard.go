package podfs

import (
	"context"
	"crypto/sha256"
	"iter"
	"slices"
	"strings"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// guardGroups keeps a limited app from adding a member, such as a key of its own, to a
// group that opens more than the app was given. That is any group that an ACL names,
// unless the ACL is in the app's folder and lets the group only read. A member who could
// write there would be free of this guard. It returns a scope that is wide enough.
func (fs *FS) guardGroups(ctx context.Context, v *tree.View, next *tree.Content, scope tree.ConflictScope) (tree.ConflictScope, error) {
	limit := fs.agent.Limit()
	if _, isRDF := rdf.FormatOf(next.MediaType); !isRDF || limit == (bridge.Limit{}) {
		return scope, nil
	}
	r, err := fs.pods.revisionOf(ctx, v, next)
	if err != nil {
		return scope, err
	}
	adds := fs.pods.differsUnderAnyURL(v.Place, func(url string) (bool, iter.Seq[string]) {
		after, _, _ := parseGroups(ctx, url, r.after.mediaType, r.after.body) // What cannot be read has no members.
		if len(after) == 0 {
			return false, after.Groups()
		}
		scope = max(scope, tree.ScopeBody)
		before, _, _ := parseGroups(ctx, url, r.before.mediaType, r.before.body)
		return !before.Contains(after), after.Groups()
	})
	if !adds {
		return scope, context.Cause(ctx)
	}
	// Outside its folder an app writes only as anyone may, and no folder there is its own.
	folder := v.Path
	if own, ok := fs.pods.Locate(limit.Folder); ok && own.Pod == v.Pod && v.Path.Within(own.Path) {
		folder = own.Path
	}
	// The transaction asks, so that no ACL can come to name the group unnoticed.
	query := resource.GroupQuery{Document: fs.pods.documentKey(v.Place), Pod: v.State.ID, Folder: folder, OtherPods: isPublic(v)}
	next.InTransaction = append(next.InTransaction, func(ctx context.Context, _ resource.Version) error {
		if named, err := fs.pods.store.GroupReachesBeyond(ctx, query); !named {
			return err
		}
		rules := "your access rules name"
		if query.OtherPods {
			rules = "access rules name, in your pod or, since the document is public, in another"
		}
		return fault.New(fault.Denied, "app-limited", "This adds a member to a document with a group that %s. %s", rules, describeLimit(limit))
	})
	return scope, nil
}

func (p *Pods) documentKey(at Place) resource.Hash { return sha256.Sum256([]byte(p.urlOf(at))) }

// groupUses lists the documents on this server in which the ACL at a place names groups.
func (p *Pods) groupUses(at Place, acl *wac.ACL) (uses []resource.GroupUse) {
	for _, group := range acl.Groups {
		document, ok := p.Locate(group)
		if !ok {
			continue
		}
		use := resource.GroupUse{Document: p.documentKey(document)}
		if document.Pod == at.Pod && acl.OnlyLetsRead(group) {
			use.ReadsWithin = len(commonFolder(at.Path.Subject(), document.Path))
		}
		if i := slices.IndexFunc(uses, func(u resource.GroupUse) bool { return u.Document == use.Document }); i >= 0 {
			uses[i].ReadsWithin = min(uses[i].ReadsWithin, use.ReadsWithin)
		} else {
			uses = append(uses, use)
		}
	}
	return uses
}

// commonFolder returns the path of the smallest container that holds both a and b.
func commonFolder(a, b resource.Path) string {
	folder := a.String()
	for !strings.HasSuffix(folder, "/") || !strings.HasPrefix(b.String(), folder) {
		folder = folder[:len(folder)-1]
	}
	return folder
}

// IndexGroups records the groups that a pod's ACLs name. Writes keep that record, so this
// is only for a pod that an earlier release has stored.
func (p *Pods) IndexGroups(ctx context.Context, name Name) error {
	pod, err := p.store.Pod(ctx, string(name))
	for after := (resource.Path{}); err == nil; {
		var resources []*resource.Resource
		if resources, err = p.store.Resources(ctx, pod.ID, after, batchResources); len(resources) == 0 {
			break
		}
		for _, r := range resources {
			if after = r.Path; r.Path.IsACL() && err == nil {
				err = p.indexACL(ctx, pod.ID, Place{Pod: name, Path: r.Path})
			}
		}
	}
	return err
}

func (p *Pods) indexACL(ctx context.Context, pod resource.PodID, at Place) error {
	// Most ACLs name no group, and need no write.
	if uses, err := p.storedGroupUses(ctx, pod, at); len(uses) == 0 {
		return err
	}
	return p.store.Edit(ctx, string(at.Pod), func(ctx context.Context, e resource.Editor) error { return p.reindexACL(ctx, e, at) })
}

func (p *Pods) reindexACL(ctx context.Context, e resource.Editor, at Place) error {
	uses, err := p.storedGroupUses(ctx, e.Pod().ID, at)
	if err != nil {
		return err
	}
	return e.SetGroups(at.Path, uses)
}

func (p *Pods) storedGroupUses(ctx context.Context, pod resource.PodID, at Place) ([]resource.GroupUse, error) {
	r, err := p.store.Get(ctx, pod, at.Path)
	if r == nil || err != nil {
		return nil, err
	}
	body, err := p.bodies.Bytes(ctx, &r.Body)
	if err != nil {
		return nil, err
	}
	acl, _ := p.parseStoredACL(at, r.MediaType, body)
	return p.groupUses(at, acl), nil
}
