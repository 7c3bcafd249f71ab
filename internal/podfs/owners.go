package podfs

import (
	"context"
	"errors"
	"slices"

	"github.com/nostrpod/nostrpod/internal/base/fault"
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
	// OthersBefore and OthersAfter are what webid.Profile.OtherListings finds in each document.
	OthersBefore, OthersAfter map[webid.Fingerprint][]rdf.Triple
	// ByServer is set for Pods.EditProfile and Pods.ReplaceProfile.
	ByServer bool
	// Blind is set for a PUT whose sender may not have seen Before.
	Blind bool
}

// ProfileReview is what must go with a ProfileChange.
type ProfileReview struct {
	// Unlink lists the keys whose DIDs are to be left out of sameAs.
	Unlink []webid.Key
	// Remove lists the statements of OthersAfter that are to be left out.
	Remove []rdf.Triple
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
func (fs *FS) reviewProfile(ctx context.Context, v *tree.View, c tree.Content) (tree.Content, error) {
	p := fs.pods
	if p.owners == nil {
		return c, nil
	}
	change, g, err := fs.describeChange(ctx, v, c)
	if err != nil || sameKeys(change.Before, change.After) && len(change.OthersAfter) == 0 {
		return c, err
	}
	review, err := p.owners.ReviewProfile(ctx, change)
	if review.Record != nil {
		c.InTransaction = append(c.InTransaction, review.Record)
	}
	if err != nil || len(review.Unlink)+len(review.Remove) == 0 {
		return c, err
	}
	body, err := p.amend(v.Place, c.MediaType, g, review)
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

// describeChange returns what replacing the profile of v by c does, and the graph of c.
func (fs *FS) describeChange(ctx context.Context, v *tree.View, c tree.Content) (change ProfileChange, _ *rdf.Graph, err error) {
	p := fs.pods
	change = ProfileChange{Pod: v.Pod, After: c.Profile, ByServer: fs.authority == byServer, Blind: c.Blind}
	if change.Before, err = p.ownerAsStored(ctx, v.Pod); err != nil {
		return change, nil, err
	}
	body, err := c.Upload.Bytes()
	if err != nil {
		return change, nil, err
	}
	url := p.urlOf(v.Place)
	inDocument := func(id webid.ID) bool {
		at, ok := p.Locate(string(id))
		return ok && at == v.Place
	}
	g := document{c.MediaType, body}.asProfile(url)
	if change.OthersAfter = change.After.OtherListings(g, inDocument); len(change.OthersAfter) == 0 {
		return change, g, nil
	}
	r, err := p.revisionOf(ctx, v, nil)
	change.OthersBefore = change.Before.OtherListings(r.before.asProfile(url), inDocument)
	return change, g, err
}

// sameKeys also compares the order, because only the first of very many links are read.
func sameKeys(a, b *webid.Profile) bool {
	return a.SameIdentity(b) && slices.Equal(a.NostrKeys(), b.NostrKeys())
}

// amend returns the profile g without what the review leaves out.
func (p *Pods) amend(at Place, mediaType string, g *rdf.Graph, review ProfileReview) ([]byte, error) {
	if g.HasUnmappedKeys() {
		return nil, fault.New(fault.Conflict, "unmapped-keys-lost", "This shuts a key out, so its DID must leave sameAs, and a revoked key must leave every other WebID here too. "+
			"Remove that yourself: the JSON-LD has keys that its @context gives no IRI, which the server would lose if it rewrote the profile.")
	}
	for _, key := range review.Unlink {
		webid.UnlinkKey(g, p.WebID(at.Pod), key)
	}
	for _, statement := range review.Remove {
		g.Remove(statement)
	}
	format, _ := rdf.FormatOf(mediaType)
	return p.serialize(at, g, format, p.urlOf(at))
}
