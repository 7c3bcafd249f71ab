package podfs

import (
	"context"
	"errors"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// Groups answers for groups that are not documents, such as Nostr lists.
type Groups interface {
	// Includes reports whether a group is one of its own, and whether any of ids
	// is a member. It may wait for other hosts until wait ends. An error means
	// that it cannot tell now.
	Includes(ctx, wait context.Context, group string, ids []string) (own, member bool, err error)
}

// inGroup reports whether any of ids is in a group that one of the pod's ACLs names.
func (fs *FS) inGroup(ctx, wait context.Context, group string, ids []string) (member bool, err error) {
	readset.Try(ctx, func(ctx context.Context) bool {
		var own bool
		if fs.groups != nil {
			own, member, err = fs.groups.Includes(ctx, wait, group, ids)
		}
		if !own {
			var document wac.GroupDocument
			document, err = fs.pods.groupDocument(ctx, wait, fs.pod, group)
			member = document.HasMember(group, ids)
		}
		return member
	})
	if err != nil && !errors.Is(err, fetch.ErrBusy) && ctx.Err() == nil {
		fs.pods.log.ErrorContext(ctx, "cannot read a group", "url", group, "error", err)
	}
	return member && err == nil, err
}

// groupDocument returns the document of a group that an ACL in a pod names. One
// that is missing, or that its host fails to serve, is empty.
func (p *Pods) groupDocument(ctx, wait context.Context, name Name, group string) (document wac.GroupDocument, err error) {
	url, _, _ := strings.Cut(group, "#")
	if !p.Hosts(url) {
		document, err = p.remoteGroups.Get(wait, url, func(ctx context.Context) (wac.GroupDocument, error) { return p.fetchGroups(ctx, url) })
		if errors.Is(err, fetch.ErrBusy) {
			return nil, err
		}
		return document, nil
	}
	err = tree.Retry(ctx, func() (err error) {
		document, err = p.readGroups(ctx, name, url)
		return err
	})
	if errors.Is(err, ErrNoPod) {
		return nil, nil
	}
	return document, err
}

func (p *Pods) readGroups(ctx context.Context, name Name, url string) (wac.GroupDocument, error) {
	at, ok := p.Locate(url)
	if !ok {
		return nil, nil
	}
	v, err := p.tree.Read(ctx, at)
	// Another pod's group counts only if it is public, or an ACL could be used
	// to find out who is in it.
	if err != nil || v.Resource == nil || v.Resource.Size > p.limits.AccessDocument || at.Pod != name && !isPublic(v) {
		return nil, err
	}
	p.tree.Depend(ctx, v)
	if document, ok := p.localGroups.Get(url, v.Resource.Version); ok {
		return document, nil
	}
	body, err := p.bodies.Bytes(ctx, &v.Resource.Body)
	if err != nil {
		return nil, err
	}
	document, size, err := parseGroups(ctx, url, v.Resource.MediaType, body)
	if err != nil {
		p.log.DebugContext(ctx, "a group has no members", "url", url, "error", err)
	}
	p.localGroups.Add(url, v.Resource.Version, document, len(url)+size)
	return document, nil
}

func (p *Pods) fetchGroups(ctx context.Context, url string) (wac.GroupDocument, error) {
	doc, err := p.fetcher.Get(ctx, url, "text/turtle, application/ld+json;q=0.9")
	if err != nil {
		return nil, err
	}
	document, size, err := parseGroups(ctx, doc.URL, doc.ContentType, doc.Body)
	// Prefixes let a short text expand to far more than the cache has room for.
	if size > 8*int(p.limits.AccessDocument) {
		return nil, errors.New("the group is too large")
	}
	return document, err
}

// parseGroups also returns about how many bytes the result takes.
func parseGroups(ctx context.Context, url, mediaType string, body []byte) (wac.GroupDocument, int, error) {
	format, ok := rdf.FormatOf(mediaType)
	if !ok {
		return nil, 0, errors.New("it is not RDF")
	}
	g, err := rdf.Reader{}.Parse(ctx, body, format, url)
	if err != nil {
		return nil, 0, err
	}
	return wac.ParseGroups(g), len(body) + footprint(g), nil
}
