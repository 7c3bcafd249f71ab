package pod

import (
	"bytes"
	"encoding/json"
	"errors"
	"net/http"
	"slices"
	"time"

	"github.com/nostrpod/nostrpod/internal/httpx/problem"
	"github.com/nostrpod/nostrpod/internal/podfs/tree"
	"github.com/nostrpod/nostrpod/internal/podfs/wac"
	"github.com/nostrpod/nostrpod/internal/rdf"
	"github.com/nostrpod/nostrpod/webid"
)

// guardIdentity asks for Control where replacing the resource of v by next, or
// deleting it if next is nil, would hand a WebID over. It returns how much of v
// the write then rests on.
func (x *request) guardIdentity(v *tree.View, next *tree.Content, basis tree.Basis) (tree.Basis, error) {
	switch {
	case v.Path == profilePath:
		return tree.OnVersion, x.guardCard(v, next)
	case v.Resource == nil || !x.mayBeOthersProfile(v):
		return basis, nil
	}
	before, after, err := x.identities(v, next)
	if err != nil || len(before)+len(after) == 0 {
		return basis, err
	}
	for _, then := range before {
		if !slices.ContainsFunc(after, func(now *webid.Profile) bool { return now.ID() == then.ID() && now.SameIdentity(then) }) {
			return max(basis, tree.OnBody), x.needToHandOver(v)
		}
	}
	return max(basis, tree.OnBody), nil
}

// mayBeOthersProfile reports whether a document at v would count as a profile, and
// one that the agent is not known to control.
func (x *request) mayBeOthersProfile(v *tree.View) bool { return isPublic(v) && !x.knownToControl(v) }

func (x *request) knownToControl(v *tree.View) bool {
	return x.grants(x.ctx, noWait(x.ctx), x.agent, v.Place, v.Policy(), wac.Control) != 0
}

func (x *request) needToHandOver(v *tree.View) error {
	if x.holds(x.ctx, v.Place, v.Policy(), wac.Control) {
		return nil
	}
	return x.refuse("control access, since it changes the profile's keys, controller, sameAs or issuer")
}

// identities returns the WebIDs in the document of v, and those in next.
func (x *request) identities(v *tree.View, next *tree.Content) (before, after []*webid.Profile, err error) {
	h, url := x.host, x.host.urls.of(v.Place)
	if next != nil && next.Upload.Size() <= h.limits.AccessDocument {
		body, err := next.Upload.Bytes()
		if err != nil {
			return nil, nil, err
		}
		after = webid.Identities(url, next.MediaType, body)
	}
	// If this is later than v and it matters, the transaction finds v stale.
	if v, err = h.tree.Read(x.ctx, v.Place); err != nil || v.Resource == nil || v.Resource.Size > h.limits.AccessDocument {
		return nil, after, err
	}
	body, err := h.bodies.Bytes(x.ctx, &v.Resource.Body)
	return webid.Identities(url, v.Resource.MediaType, body), after, err
}

// guardCard is for the owner's profile. If what it reads is later than v, the
// transaction finds v stale.
func (x *request) guardCard(v *tree.View, next *tree.Content) error {
	current, err := x.host.Profile(x.ctx, next.Profile.ID())
	if errors.Is(err, webid.ErrNotFound) {
		return x.needToHandOver(v)
	}
	if err != nil {
		return err
	}
	if current.SameIdentity(next.Profile) {
		if same, err := x.sameAsPlainJSON(v, current, next); same || err != nil {
			return err
		}
	}
	if err := x.needToHandOver(v); err != nil {
		return err
	}
	return x.keepAWayIn(current, next.Profile)
}

// sameAsPlainJSON reports whether next also keeps the identity for a verifier that
// has only a JSON parser. A context can hide from RDF a key that such a one obeys.
func (x *request) sameAsPlainJSON(v *tree.View, current *webid.Profile, next *tree.Content) (bool, error) {
	if format, _ := rdf.FormatOf(next.MediaType); format != rdf.JSONLD || x.knownToControl(v) {
		return true, nil
	}
	body, err := next.Upload.Bytes()
	if err != nil {
		return false, err
	}
	after := plainly(current.ID(), body)
	if after == nil || after.SameIdentity(current) {
		return after != nil, nil
	}
	if v, err = x.host.tree.Read(x.ctx, v.Place); err != nil {
		return false, err
	}
	served, err := x.host.asJSONLD(x.ctx, v)
	before := plainly(current.ID(), served)
	return before != nil && before.SameIdentity(after), err
}

// plainly reads JSON as if it had no context anywhere. It returns nil if it cannot.
func plainly(id webid.ID, body []byte) *webid.Profile {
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

// keepAWayIn refuses to drop the last key of an owner who has no password, as an
// app would that rewrites a profile from the little it understands. A key that stays
// listed was withdrawn on purpose.
func (x *request) keepAWayIn(current, next *webid.Profile) error {
	now := time.Now()
	left := next.Entries(now)
	dropped := slices.ContainsFunc(current.Entries(now), func(e webid.Entry) bool {
		return e.Err == nil && !slices.ContainsFunc(left, func(kept webid.Entry) bool { return kept.Key.Same(e.Key) })
	})
	if !dropped || x.host.hasPassword == nil || slices.ContainsFunc(left, func(e webid.Entry) bool { return e.Err == nil }) {
		return nil
	}
	if has, err := x.host.hasPassword(x.ctx, Name(x.at.Pod)); has || err != nil {
		return err
	}
	return problem.New(http.StatusConflict, "This would drop the profile's last key, and its owner has no password, so nothing has changed. "+
		"Keep the key, or first add another or set a password. To shut the key out regardless, mark it as revoked or take it out of authentication.")
}
