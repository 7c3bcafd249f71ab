package podfs

import (
	"context"
	"errors"
	"fmt"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// parsedProfile is the outcome of reading one version of a document.
type parsedProfile struct {
	profile *webid.Profile
	err     error
	version resource.Version
}

// Profile returns what a document of this server says about a WebID. Unless the
// document is an owner's profile or is public, the error is webid.ErrNotFound.
//
// Like Pods.Listing, it must not be called inside a store transaction.
func (p *Pods) Profile(ctx context.Context, id webid.ID) (*webid.Profile, error) {
	at, ok := p.Locate(string(id))
	if !ok {
		return nil, webid.ErrNotFound
	}
	read := p.publicProfile
	if at.Path == ProfilePath {
		read = p.ownerProfile
	}
	var parsed parsedProfile
	err := tree.Retry(ctx, func() (err error) {
		parsed, err = read(ctx, at, id)
		return err
	})
	if errors.Is(err, ErrNoPod) {
		return nil, webid.ErrNotFound
	}
	if err != nil {
		return nil, err
	}
	return parsed.profile, parsed.err
}

// ownerProfile is read for every signed request. These profiles are cached under a
// version of their own, so that other writes to the pod do not evict them.
func (p *Pods) ownerProfile(ctx context.Context, at Place, id webid.ID) (parsed parsedProfile, err error) {
	profiles, err := p.store.ProfilesVersion(ctx)
	if err != nil {
		return parsed, err
	}
	parsed, cached := p.profiles.Get(id, profiles)
	if !cached {
		v, err := p.tree.Read(ctx, at)
		if err != nil || v.Resource == nil {
			return parsedProfile{err: webid.ErrNotFound}, err
		}
		if parsed, err = p.parseProfile(ctx, v, id, profiles); err != nil {
			return parsed, err
		}
	}
	if reads, version := readset.Of(ctx), parsed.version; reads != nil {
		reads.Add(func(ctx context.Context) (bool, error) {
			if now, err := p.store.PendingProfilesVersion(ctx); now == profiles || err != nil {
				return err == nil, err
			}
			_, same, err := p.tree.HasVersion(ctx, at, version)
			return same, err
		})
	}
	return parsed, nil
}

// publicProfile reads a WebID in any other document.
func (p *Pods) publicProfile(ctx context.Context, at Place, id webid.ID) (parsedProfile, error) {
	v, err := p.tree.Read(ctx, at)
	if err != nil || v.Resource == nil || !isPublic(v) {
		return parsedProfile{err: webid.ErrNotFound}, err
	}
	p.tree.Depend(ctx, v)
	if parsed, cached := p.profiles.Get(id, v.Resource.Version); cached {
		return parsed, nil
	}
	if v.Resource.Size > p.limits.AccessDocument {
		return parsedProfile{err: fault.FromSetting("--max-access-document",
			fmt.Errorf("%w: the document is over %s", webid.ErrNotFound, bytesize.Readable(p.limits.AccessDocument)))}, nil
	}
	return p.parseProfile(ctx, v, id, v.Resource.Version)
}

// parseProfile caches its result under the given version.
func (p *Pods) parseProfile(ctx context.Context, v *tree.View, id webid.ID, cacheUnder resource.Version) (parsedProfile, error) {
	parsed := parsedProfile{version: v.Resource.Version}
	body, err := p.bodies.Bytes(ctx, &v.Resource.Body)
	if err != nil {
		return parsed, err
	}
	if parsed.profile, err = webid.Parse(id, v.Resource.MediaType, body); err != nil {
		parsed.err = fmt.Errorf("%w: %w", webid.ErrNotFound, err)
	}
	p.profiles.Add(id, cacheUnder, parsed, 2*len(id)+len(body))
	return parsed, nil
}

// Listing returns the owners' profiles that list or name a Nostr key, as they are
// now. Anyone can list any key, so this proves nothing by itself. For the same reason no
// write depends on the result, and a proof must read the one that it needs with Profile.
func (p *Pods) Listing(ctx context.Context, key [32]byte) ([]*webid.Profile, error) {
	ctx = readset.Waive(ctx)
	version, err := p.store.ProfilesVersion(ctx)
	if err != nil {
		return nil, err
	}
	ids, err := p.ownersListing(ctx, key, version)
	if err != nil {
		return nil, err
	}
	profiles := make([]*webid.Profile, 0, len(ids))
	for _, id := range ids {
		parsed, ok := p.profiles.Get(id, version)
		if !ok {
			parsed.profile, parsed.err = p.Profile(ctx, id)
		}
		if parsed.err == nil {
			profiles = append(profiles, parsed.profile)
		} else if !errors.Is(parsed.err, webid.ErrNotFound) {
			return nil, parsed.err
		}
	}
	return profiles, nil
}

func (p *Pods) ownersListing(ctx context.Context, key [32]byte, version resource.Version) ([]webid.ID, error) {
	ids, ok := p.listings.Get(key, version)
	if ok {
		return ids, nil
	}
	pods, err := p.store.PodsListing(ctx, key)
	if err != nil {
		return nil, err
	}
	size := 0
	for _, pod := range pods {
		ids = append(ids, p.WebID(Name(pod)))
		size += 32 + len(ids[len(ids)-1])
	}
	p.listings.Add(key, version, ids, size)
	return ids, nil
}

// ProfilesVersion rises whenever any owner's profile changes.
func (p *Pods) ProfilesVersion(ctx context.Context) (resource.Version, error) {
	return p.store.ProfilesVersion(ctx)
}

// checkProfile refuses a document that would leave the owner without a WebID.
func (p *Pods) checkProfile(name Name, mediaType string, body []byte) (*webid.Profile, error) {
	id := p.WebID(name)
	format, _ := rdf.FormatOf(mediaType)
	// webid.Parse is lenient: it skips unknown contexts and supplies missing
	// terms. Solid apps are not, and must find the owner too.
	g, err := rdf.Reader{}.Parse(context.Background(), body, format, id.Document())
	if err != nil {
		return nil, refuseRDF("The profile", err)
	}
	if g.HasNamedGraphs() {
		return nil, fault.New(fault.Unprocessable, "profile-named-graph", "The profile has a named graph, which some verifiers would read and others not. Remove the @id beside @graph.")
	}
	if len(g.About(rdf.IRI(string(id)))) == 0 {
		return nil, fault.New(fault.Unprocessable, "profile-without-webid", "The profile says nothing of %s. Its id must be exactly that, and JSON needs a @context.", id)
	}
	profile, err := webid.Parse(id, mediaType, body)
	if err == nil {
		err = profile.Err()
	}
	if err != nil {
		return nil, fault.New(fault.Unprocessable, "bad-profile", "The profile was refused: %s.", err)
	}
	return profile, nil
}
