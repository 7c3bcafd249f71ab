package pod

import (
	"context"
	"errors"
	"fmt"
	"net/http"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// parsedProfile is the outcome of reading one version of a document.
type parsedProfile struct {
	profile *webid.Profile
	err     error
}

// Profile returns what a document of this Host says now of a WebID. Unless it is
// an owner's profile or is public, the error is webid.ErrNotFound.
//
// Like Listing, it must not be called inside a store transaction.
func (h *Host) Profile(ctx context.Context, id webid.ID) (*webid.Profile, error) {
	at, ok := h.urls.locate(string(id))
	if !ok {
		return nil, webid.ErrNotFound
	}
	var parsed parsedProfile
	err := tree.Retry(ctx, func() (err error) {
		parsed, err = h.profileAt(ctx, at, id)
		return err
	})
	if errors.Is(err, resource.ErrNoPod) {
		return nil, webid.ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	return parsed.profile, parsed.err
}

func (h *Host) profileAt(ctx context.Context, at tree.Place, id webid.ID) (parsed parsedProfile, err error) {
	// Each signed request asks for an owner's, so writes to anything else in
	// the pod must leave those cached.
	var version resource.Version
	if at.Path == profilePath {
		if version, err = h.store.ProfilesVersion(ctx); err != nil {
			return parsed, err
		}
		if parsed, ok := h.profiles.Get(id, version); ok {
			return parsed, nil
		}
	}
	v, err := h.tree.Read(ctx, at)
	if err != nil {
		return parsed, err
	}
	if v.Resource == nil || at.Path != profilePath && !isPublic(v) {
		return parsedProfile{err: webid.ErrNotFound}, nil
	}
	if at.Path != profilePath {
		version = v.Resource.Version
		if parsed, ok := h.profiles.Get(id, version); ok {
			return parsed, nil
		}
		if v.Resource.Size > h.limits.AccessDocument {
			return parsedProfile{err: fmt.Errorf("%w: the document is over %d bytes (--max-access-document)", webid.ErrNotFound, h.limits.AccessDocument)}, nil
		}
	}
	body, err := h.bodies.Bytes(ctx, &v.Resource.Body)
	if err != nil {
		return parsed, err
	}
	if parsed.profile, err = webid.Parse(id, v.Resource.MediaType, body); err != nil {
		parsed.err = fmt.Errorf("%w: %w", webid.ErrNotFound, err)
	}
	h.profiles.Add(id, version, parsed, 2*len(id)+len(body))
	return parsed, nil
}

// Listing returns the owners' profiles that list or name a Nostr key, as they are
// now. That proves nothing by itself.
func (h *Host) Listing(ctx context.Context, key [32]byte) ([]*webid.Profile, error) {
	version, err := h.store.ProfilesVersion(ctx)
	if err != nil {
		return nil, err
	}
	ids, err := h.ownersListing(ctx, key, version)
	if err != nil {
		return nil, err
	}
	profiles := make([]*webid.Profile, 0, len(ids))
	for _, id := range ids {
		parsed, ok := h.profiles.Get(id, version)
		if !ok {
			parsed.profile, parsed.err = h.Profile(ctx, id)
		}
		if parsed.err == nil {
			profiles = append(profiles, parsed.profile)
		} else if !errors.Is(parsed.err, webid.ErrNotFound) {
			return nil, parsed.err
		}
	}
	return profiles, nil
}

func (h *Host) ownersListing(ctx context.Context, key [32]byte, version resource.Version) ([]webid.ID, error) {
	ids, ok := h.listings.Get(key, version)
	if ok {
		return ids, nil
	}
	pods, err := h.store.PodsListing(ctx, key)
	if err != nil {
		return nil, err
	}
	size := 0
	for _, pod := range pods {
		ids = append(ids, h.urls.owner(pod))
		size += 32 + len(ids[len(ids)-1])
	}
	h.listings.Add(key, version, ids, size)
	return ids, nil
}

// EditProfile changes an owner's profile with the server's own authority, and
// tells its subscribers. It calls edit again if another write came between. It
// fails with ErrNoPod, and must not be called inside a store transaction.
func (h *Host) EditProfile(ctx context.Context, name Name, edit func(*rdf.Graph) error) error {
	at := tree.Place{Pod: string(name), Path: profilePath}
	return h.patches.take(ctx, at, func() error {
		return tree.Retry(ctx, func() error { return h.editProfile(ctx, at, edit) })
	})
}

func (h *Host) editProfile(ctx context.Context, at tree.Place, edit func(*rdf.Graph) error) error {
	v, err := h.tree.Read(ctx, at)
	if err != nil {
		return err
	}
	format, err := patchedFormat(v)
	if err != nil {
		return err
	}
	g, err := h.editableGraph(ctx, v, h.urls.of(at))
	if err != nil {
		return err
	}
	if err := edit(g); err != nil {
		return err
	}
	content, err := h.rewritten(ctx, v, g, format, h.urls.of(at))
	if err != nil {
		return err
	}
	defer content.Upload.Close(ctx)
	if content, err = h.checkMeaning(at, content); err != nil {
		return err
	}
	_, err = h.tree.Put(ctx, v, content, tree.OnVersion, tree.Repair)
	return err
}

// checkProfile refuses a document with which the owner would be nobody.
func (h *Host) checkProfile(pod, mediaType string, body []byte) (*webid.Profile, error) {
	id := h.urls.owner(pod)
	format, _ := rdf.FormatOf(mediaType)
	// webid.Parse is lenient: it skips unknown contexts and supplies missing
	// terms. Solid apps are not, and must find the owner too.
	g, err := rdf.Reader{}.Parse(context.Background(), body, format, id.Document())
	if err != nil {
		return nil, refuseRDF("The profile", err)
	}
	if g.HasNamedGraphs() {
		return nil, problem.New(http.StatusUnprocessableEntity, "The profile has a named graph, which some verifiers would read and others not. Remove the @id beside @graph.")
	}
	if len(g.About(rdf.IRI(string(id)))) == 0 {
		return nil, problem.New(http.StatusUnprocessableEntity, "The profile says nothing of %s. Its id must be exactly that, and JSON needs a @context.", id)
	}
	profile, err := webid.Parse(id, mediaType, body)
	if err == nil {
		err = profile.Err()
	}
	if err != nil {
		return nil, problem.New(http.StatusUnprocessableEntity, "The profile was refused: %s.", err)
	}
	return profile, nil
}
