package podfs

import (
	"context"
	"errors"
	"slices"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/bodies"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// Owners knows what a profile does not say about its owner's keys, such as which were
// revoked and which sign in.
type Owners interface {
	// ReviewProfile is called before each write that changes who can act as an owner. Its
	// error refuses the write.
	ReviewProfile(context.Context, ProfileChange) (ProfileReview, error)
}

// ProfileChange is a write to an owner's profile that is about to be committed.
type ProfileChange struct {
	Pod           Name
	Before, After *webid.Profile
	// ByServer is set for Pods.EditProfile.
	ByServer bool
	// Blind is set for a PUT without a condition, whose sender may not have seen Before.
	Blind bool
}

// ProfileReview is what must go with a ProfileChange.
type ProfileReview struct {
	// Unlink lists the keys whose DIDs are to be left out of sameAs.
	Unlink []webid.Key
	// Record, if set, runs in the write's transaction, and gets the write's version.
	Record func(context.Context, resource.Version) error
}

// ownerAsStored returns an owner's profile, or one without keys if it cannot be read.
func (p *Pods) ownerAsStored(ctx context.Context, name Name) (*webid.Profile, error) {
	profile, err := p.Profile(ctx, p.WebID(name))
	if errors.Is(err, webid.ErrNotFound) {
		return webid.FromGraph(p.WebID(name), rdf.NewGraph()), nil
	}
	return profile, err
}

// reviewProfile has the Owners review c, which is to be the owner's profile, and returns
// what to store. If that has another Upload than c, the caller must close it. The review
// may read a later version than v, and the transaction then finds v stale.
func (fs *FS) reviewProfile(ctx context.Context, v *tree.View, c tree.Content, blind bool) (tree.Content, error) {
	p := fs.pods
	before, err := p.ownerAsStored(ctx, v.Pod)
	if err != nil || p.owners == nil || sameKeys(before, c.Profile) {
		return c, err
	}
	review, err := p.owners.ReviewProfile(ctx, ProfileChange{Pod: v.Pod, Before: before, After: c.Profile, ByServer: fs.authority == byServer, Blind: blind})
	if review.Record != nil {
		c.InTransaction = append(c.InTransaction, review.Record)
	}
	if err != nil || len(review.Unlink) == 0 {
		return c, err
	}
	body, err := p.withoutLinks(v.Place, c.MediaType, c.Upload, review.Unlink)
	if err == nil {
		err = p.sizeLimitAt(v.Path).check(int64(len(body)))
	}
	if err == nil {
		c.Profile, err = p.checkProfile(v.Pod, c.MediaType, body)
	}
	if err != nil {
		return c, err
	}
	unlinked, err := p.bodies.FromBytes(ctx, body)
	if err == nil {
		c.Upload = unlinked
	}
	return c, err
}

// sameKeys also compares the order, because only the first of very many links are read.
func sameKeys(a, b *webid.Profile) bool {
	return a.SameIdentity(b) && slices.Equal(a.NostrKeys(), b.NostrKeys())
}

// withoutLinks returns a profile without the keys' DIDs in sameAs.
func (p *Pods) withoutLinks(at Place, mediaType string, profile *bodies.Upload, keys []webid.Key) ([]byte, error) {
	body, err := profile.Bytes()
	if err != nil {
		return nil, err
	}
	id := p.WebID(at.Pod)
	g, err := webid.ParseGraph(id, mediaType, body)
	if err != nil {
		return nil, refuseRDF("The profile", err)
	}
	if g.HasUnmappedKeys() {
		return nil, fault.New(fault.Conflict, "unmapped-keys-lost", "This takes a key out of authentication, so its DID must leave sameAs too. Remove that yourself: "+
			"the JSON-LD has keys that its @context gives no IRI, which the server would lose if it rewrote the profile.")
	}
	for _, key := range keys {
		webid.UnlinkKey(g, id, key)
	}
	format, _ := rdf.FormatOf(mediaType)
	return p.serialize(at, g, format, p.urlOf(at))
}
