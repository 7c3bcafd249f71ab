package podfs

import (
	"bytes"
	"context"
	"crypto/sha256"
	"encoding/json"
	"iter"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// guardIdentity requires Control for a write that changes who can act as a WebID.
// The write replaces the resource of v by next, or deletes it if next is nil. The
// guard reads the current content, so it returns a scope that is wide enough.
func (fs *FS) guardIdentity(ctx context.Context, v *tree.View, next *tree.Content, scope tree.ConflictScope) (tree.ConflictScope, error) {
	isCard := v.Path == ProfilePath
	if isCard {
		scope = tree.ScopeVersion
	} else if !isPublic(v) {
		return scope, nil
	}
	// This comes first even for a new document, since a guessed view may turn out to replace one.
	if fs.knownToControl(ctx, v) {
		fs.rely(fs.targetOf(v), wac.Control)
		return scope, nil
	}
	// Anyone who may write can make a WebID, except in the owner's own profile. A limited app
	// never can, because an ACL anywhere may already name that WebID.
	mayAdd := !isCard && fs.agent.Limit() == (bridge.Limit{})
	if mayAdd && v.Resource == nil {
		return scope, nil
	}
	r, err := fs.pods.revisionOf(ctx, v, next)
	if err != nil {
		return scope, err
	}
	changes, hasWebIDs := fs.pods.compareIdentities(ctx, r, mayAdd)
	if hasWebIDs {
		scope = max(scope, tree.ScopeBody)
	}
	if isCard && !changes {
		changes, err = fs.changesOwner(ctx, v, next)
	}
	if err != nil || !changes {
		return scope, err
	}
	return scope, fs.refusal(fs.decide(ctx, fs.targetOf(v), wac.Control),
		"control access, since it changes a WebID's keys, controller, sameAs or issuer (if that was not meant, your copy may be old: read it again)")
}

// mayBeOthersProfile reports whether a document at v would count as a profile,
// while the agent is not known to control it.
func (fs *FS) mayBeOthersProfile(ctx context.Context, v *tree.View) bool {
	return isPublic(v) && !fs.knownToControl(ctx, v)
}

func (fs *FS) knownToControl(ctx context.Context, v *tree.View) bool {
	return fs.heldNow(ctx, fs.targetOf(v), wac.Control) != 0
}

// compareIdentities reports whether a revision changes who can act as any WebID in the
// document. With mayAdd, a WebID that nobody could act as before does not count.
func (p *Pods) compareIdentities(ctx context.Context, r revision, mayAdd bool) (changes, hasWebIDs bool) {
	changes = p.differsUnderAnyURL(r.at, func(url string) (bool, iter.Seq[string]) {
		beforeGraphs, before := p.identitiesIn(ctx, r.before, url)
		afterGraphs, after := p.identitiesIn(ctx, r.after, url)
		if len(before)+len(after) == 0 {
			return false, subjectsOf()
		}
		differs := false
		for _, side := range []map[webid.ID]readings{before, after} {
			for id := range side {
				if _, existed := before[id]; id.Document() == url {
					hasWebIDs, differs = true, differs || before[id] != after[id] && (existed || !mayAdd)
				}
			}
		}
		// A key's entry can have another spelling than its WebID, so every subject counts.
		return differs, subjectsOf(append(beforeGraphs, afterGraphs...)...)
	})
	return changes, hasWebIDs
}

// readings are a WebID's identity as this server reads it, and as it serves it in another
// format. They differ if a JSON-LD context leaves out a term, such as a key's expiry.
type readings struct {
	lenient, strict webid.Identity
	// unread is the document's hash if there is no strict reading. A context on another host
	// can make any of its keys mean an issuer, so then every change counts.
	unread [sha256.Size]byte
}

// identitiesIn returns the WebIDs that either reading finds, and the graphs that it has read.
func (p *Pods) identitiesIn(ctx context.Context, d document, url string) ([]*rdf.Graph, map[webid.ID]readings) {
	graphs := []*rdf.Graph{d.asProfile(url)}
	lenient := webid.IdentitiesIn(graphs[0])
	strict := lenient
	var unread [sha256.Size]byte
	if format, _ := rdf.FormatOf(d.mediaType); format == rdf.JSONLD {
		if served, err := p.rdf.offline.Parse(ctx, d.body, format, url); err == nil {
			graphs, strict = append(graphs, served), webid.IdentitiesIn(served)
		} else {
			strict, unread = nil, sha256.Sum256(d.body)
		}
	}
	all := map[webid.ID]readings{}
	for _, found := range []map[webid.ID]webid.Identity{lenient, strict} {
		for id := range found {
			all[id] = readings{lenient[id], strict[id], unread}
		}
	}
	return graphs, all
}

// asProfile returns an empty graph for what cannot be read, since that proves nobody.
func (d document) asProfile(url string) *rdf.Graph {
	if d.body != nil {
		if g, err := webid.ParseGraph(webid.ID(url), d.mediaType, d.body); err == nil {
			return g
		}
	}
	return rdf.NewGraph()
}

func subjectsOf(graphs ...*rdf.Graph) iter.Seq[string] {
	return func(yield func(string) bool) {
		for _, g := range graphs {
			for t := range g.All() {
				if t.S.Kind == rdf.KindIRI && !yield(t.S.Value) {
					return
				}
			}
		}
	}
}

// changesOwner reports whether next says anything else about who can act as the owner. It
// may read a later version than v, and the transaction then finds v stale.
func (fs *FS) changesOwner(ctx context.Context, v *tree.View, next *tree.Content) (bool, error) {
	current, err := fs.pods.ownerAsStored(ctx, v.Pod)
	if err != nil || current.Err() != nil || !current.SameIdentity(next.Profile) {
		return true, err
	}
	same, err := fs.sameAsPlainJSON(ctx, v, current, next)
	return !same, err
}

// sameAsPlainJSON reports whether next also keeps the identity for a verifier that
// has only a JSON parser. A context can hide a key from RDF that such a verifier accepts.
func (fs *FS) sameAsPlainJSON(ctx context.Context, v *tree.View, current *webid.Profile, next *tree.Content) (bool, error) {
	if format, _ := rdf.FormatOf(next.MediaType); format != rdf.JSONLD {
		return true, nil
	}
	body, err := next.Upload.Bytes()
	if err != nil {
		return false, err
	}
	after := parseAsPlainJSON(current.ID(), body)
	if after == nil || after.SameIdentity(current) {
		return after != nil, nil
	}
	if v, err = fs.pods.tree.Read(ctx, v.Place); err != nil {
		return false, err
	}
	readsTheSame := func(body []byte) bool {
		before := parseAsPlainJSON(current.ID(), body)
		return before != nil && before.SameIdentity(after)
	}
	if served, err := fs.pods.asJSONLD(ctx, v); err != nil || readsTheSame(served) {
		return err == nil, err
	}
	// The profile may be stored in another shape than the server's own, which a patch gives it.
	url := fs.pods.urlOf(v.Place)
	g, err := fs.pods.storedGraph(ctx, v, url)
	if err != nil || g.HasUnmappedKeys() {
		return false, err
	}
	compact, err := fs.pods.serialize(v.Place, g, rdf.JSONLD, url)
	return err == nil && readsTheSame(compact), err
}

// parseAsPlainJSON reads a profile as if it had no context anywhere. It returns nil if it cannot.
func parseAsPlainJSON(id webid.ID, body []byte) *webid.Profile {
	var value any
	if json.Unmarshal(bytes.TrimPrefix(body, []byte("\ufeff")), &value) != nil {
		return nil
	}
	dropContexts(value)
	body, _ = json.Marshal(value) // It came from JSON.
	profile, _ := webid.Parse(id, "application/json", body)
	return profile
}

func dropContexts(value any) {
	switch value := value.(type) {
	case map[string]any:
		delete(value, "@context")
		for _, member := range value {
			dropContexts(member)
		}
	case []any:
		for _, element := range value {
			dropContexts(element)
		}
	}
}
