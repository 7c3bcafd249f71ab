package pod

import (
	"context"
	"errors"
	"strings"

	"github.com/nostrpod/nostrpod/internal/httpx/fetch"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
)

// Groups answers for groups that are no documents in a pod, such as Nostr lists.
type Groups interface {
	// Includes reports whether a group is one of its own, and whether any of ids
	// is a member. It may wait for other hosts while wait lasts. With an error, it
	// cannot tell now.
	Includes(ctx, wait context.Context, group string, ids []string) (own, member bool, err error)
}

// SetGroups must come before the first request.
func (h *Host) SetGroups(groups Groups) { h.groups = groups }

var errGroupUnread = errors.New("the server could not read it")

// inGroup is asked of each group that an ACL in pod names. If it cannot tell now,
// it says why, in words for the client.
func (h *Host) inGroup(ctx, wait context.Context, pod, group string, ids []string) (member bool, unasked error) {
	var own bool
	var err error
	if h.groups != nil {
		own, member, err = h.groups.Includes(ctx, wait, group, ids)
	}
	if !own {
		var roster wac.Roster
		roster, err = h.roster(ctx, wait, pod, group)
		member = roster.Lists(group, ids)
	}
	switch {
	case err == nil:
		return member, nil
	case errors.Is(err, fetch.ErrBusy):
		return false, err
	case ctx.Err() == nil:
		h.log.ErrorContext(ctx, "cannot read a group", "url", group, "error", err)
	}
	return false, errGroupUnread
}

// roster returns the document of a group that an ACL in pod names. One that is
// missing, or that its host fails to serve, is empty.
func (h *Host) roster(ctx, wait context.Context, pod, group string) (roster wac.Roster, err error) {
	document, _, _ := strings.Cut(group, "#")
	if !h.Hosts(document) {
		roster, err = h.remoteRosters.Get(wait, document, func(ctx context.Context) (wac.Roster, error) { return h.fetchRoster(ctx, document) })
		if errors.Is(err, fetch.ErrBusy) {
			return nil, err
		}
		return roster, nil
	}
	err = tree.Retry(ctx, func() (err error) {
		roster, err = h.localRoster(ctx, pod, document)
		return err
	})
	if errors.Is(err, resource.ErrNoPod) {
		return nil, nil
	}
	return roster, err
}

func (h *Host) localRoster(ctx context.Context, pod, document string) (wac.Roster, error) {
	at, ok := h.urls.locate(document)
	if !ok {
		return nil, nil
	}
	v, err := h.tree.Read(ctx, at)
	// Another pod's group counts only if it is public, or an ACL could be used
	// to find out who is in it.
	if err != nil || v.Resource == nil || v.Resource.Size > h.limits.AccessDocument || at.Pod != pod && !isPublic(v) {
		return nil, err
	}
	if roster, ok := h.rosters.Get(document, v.Resource.Version); ok {
		return roster, nil
	}
	body, err := h.bodies.Bytes(ctx, &v.Resource.Body)
	if err != nil {
		return nil, err
	}
	roster, size, err := parseRoster(ctx, document, v.Resource.MediaType, body)
	if err != nil {
		h.log.DebugContext(ctx, "a group has no members", "url", document, "error", err)
	}
	h.rosters.Add(document, v.Resource.Version, roster, len(document)+size)
	return roster, nil
}

func (h *Host) fetchRoster(ctx context.Context, document string) (wac.Roster, error) {
	doc, err := h.fetcher.Get(ctx, document, "text/turtle, application/ld+json;q=0.9")
	if err != nil {
		return nil, err
	}
	roster, size, err := parseRoster(ctx, doc.URL, doc.ContentType, doc.Body)
	// Prefixes let a short document stand for far more than the cache has room for.
	if size > 8*int(h.limits.AccessDocument) {
		return nil, errors.New("the group is too large")
	}
	return roster, err
}

func parseRoster(ctx context.Context, url, mediaType string, body []byte) (wac.Roster, int, error) {
	format, ok := rdf.FormatOf(mediaType)
	if !ok {
		return nil, 0, errors.New("it is not RDF")
	}
	g, err := rdf.Reader{}.Parse(ctx, body, format, url)
	if err != nil {
		return nil, 0, err
	}
	return wac.ParseRoster(g), len(body) + footprint(g), nil
}
