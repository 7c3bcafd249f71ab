package podfs

import (
	"bytes"
	"context"
	"encoding/json"
	"errors"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/fault"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/internal/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// guardIdentity requires Control for a write that changes who can act as a WebID.
// The write replaces the resource of v by next, or deletes it if next is nil. The
// guard reads the current content, so it returns a scope that is wide enough.
func (fs *FS) guardIdentity(ctx context.Context, v *tree.View, next *tree.Content, scope tree.ConflictScope) (tree.ConflictScope, error) {
	switch {
	case fs.authority == byServer:
		return scope, nil
	case v.Path == ProfilePath:
		return tree.ScopeVersion, fs.guardOwnerProfile(ctx, v, next)
	case v.Resource == nil || !fs.mayBeOthersProfile(ctx, v):
		return scope, nil
	}
	before, after, err := fs.pods.identities(ctx, v, next)
	if err != nil || len(before)+len(after) == 0 {
		return scope, err
	}
	for _, then := range before {
		if !slices.ContainsFunc(after, func(now *webid.Profile) bool { return now.ID() == then.ID() && now.SameIdentity(then) }) {
			return max(scope, tree.ScopeBody), fs.requireToChangeIdentity(ctx, v)
		}
	}
	return max(scope, tree.ScopeBody), nil
}

// mayBeOthersProfile reports whether a document at v would count as a profile,
// while the agent is not known to control it.
func (fs *FS) mayBeOthersProfile(ctx context.Context, v *tree.View) bool {
	return isPublic(v) && !fs.knownToControl(ctx, v)
}

func (fs *FS) knownToControl(ctx context.Context, v *tree.View) bool {
	return fs.heldNow(ctx, fs.targetOf(v), wac.Control) != 0
}

func (fs *FS) requireToChangeIdentity(ctx context.Context, v *tree.View) error {
	return fs.refusal(fs.decide(ctx, fs.targetOf(v), wac.Control), "control access, since it changes the profile's keys, controller, sameAs or issuer")
}

// identities returns the WebIDs in the document of v, and those in next.
func (p *Pods) identities(ctx context.Context, v *tree.View, next *tree.Content) (before, after []*webid.Profile, err error) {
	url := p.urlOf(v.Place)
	if next != nil && next.Upload.Size() <= p.limits.AccessDocument {
		body, err := next.Upload.Bytes()
		if err != nil {
			return nil, nil, err
		}
		after = webid.Identities(url, next.MediaType, body)
	}
	// This may read a later version than v. The transaction then finds v stale.
	if v, err = p.tree.Read(ctx, v.Place); err != nil || v.Resource == nil || v.Resource.Size > p.limits.AccessDocument {
		return nil, after, err
	}
	body, err := p.bodies.Bytes(ctx, &v.Resource.Body)
	return webid.Identities(url, v.Resource.MediaType, body), after, err
}

// guardOwnerProfile may read a later version than v. The transaction then finds v stale.
func (fs *FS) guardOwnerProfile(ctx context.Context, v *tree.View, next *tree.Content) error {
	current, err := fs.pods.Profile(ctx, next.Profile.ID())
	if errors.Is(err, webid.ErrNotFound) {
		return fs.requireToChangeIdentity(ctx, v)
	}
	if err != nil {
		return err
	}
	if current.SameIdentity(next.Profile) {
		if same, err := fs.sameAsPlainJSON(ctx, v, current, next); same || err != nil {
			return err
		}
	}
	if err := fs.requireToChangeIdentity(ctx, v); err != nil {
		return err
	}
	return fs.pods.checkLastKey(ctx, fs.pod, current, next.Profile)
}

// sameAsPlainJSON reports whether next also keeps the identity for a verifier that
// has only a JSON parser. A context can hide a key from RDF that such a verifier accepts.
func (fs *FS) sameAsPlainJSON(ctx context.Context, v *tree.View, current *webid.Profile, next *tree.Content) (bool, error) {
	if format, _ := rdf.FormatOf(next.MediaType); format != rdf.JSONLD || fs.knownToControl(ctx, v) {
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
	served, err := fs.pods.asJSONLD(ctx, v)
	before := parseAsPlainJSON(current.ID(), served)
	return before != nil && before.SameIdentity(after), err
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

// checkLastKey refuses to drop the last key of an owner who has no password. An app
// does that when it rewrites a profile from the little that it understands. A key
// that stays listed but no longer signs in was withdrawn on purpose, and may go.
func (p *Pods) checkLastKey(ctx context.Context, name Name, current, next *webid.Profile) error {
	now := time.Now()
	left := next.Entries(now)
	dropped := slices.ContainsFunc(current.Entries(now), func(e webid.Entry) bool {
		return e.Err == nil && !slices.ContainsFunc(left, func(kept webid.Entry) bool { return kept.Key.Same(e.Key) })
	})
	if !dropped || p.hasPassword == nil || slices.ContainsFunc(left, func(e webid.Entry) bool { return e.Err == nil }) {
		return nil
	}
	if has, err := p.hasPassword(ctx, name); has || err != nil {
		return err
	}
	return fault.New(fault.Conflict, "last-sign-in-method", "This would drop the profile's last key, and its owner has no password, so nothing has changed. "+
		"Keep the key, or first add another or set a password. To shut the key out regardless, mark it as revoked or take it out of authentication.")
}
