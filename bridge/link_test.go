package bridge_test

import (
	"net/http"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestLinks(t *testing.T) {
	const (
		claim    = `{"alsoKnownAs": ["$ME"]}`
		backlink = `{"id": "$ME", "sameAs": "$DID"}`
		declared = `{"id": "$ME", "authentication": {"id": "#k", $MULTIKEY}}`
	)
	for name, c := range map[string]struct {
		kind0, profile string
		hint           bool
		proof          bridge.Proof
		failed         bridge.Step
	}{
		"both halves":              {kind0: claim, profile: backlink, proof: bridge.TwoWayLink},
		"both halves, older forms": {kind0: `{"webid": "$ME"}`, profile: `{"id": "#me", "schema:sameAs": {"id": "$DID"}}`, proof: bridge.TwoWayLink},
		"a claim after broken ones": {
			kind0: `{"alsoKnownAs": ["at://x", "http://example.invalid/", "$ME-not", "$ME"]}`, profile: backlink, proof: bridge.TwoWayLink,
		},
		"declared and claimed": {kind0: claim, profile: declared, proof: bridge.DeclaredKey},
		"declared and hinted":  {hint: true, profile: declared, proof: bridge.DeclaredKey},

		"a claim alone":         {kind0: claim, profile: `{"id": "$ME", "controller": "$ME"}`, failed: bridge.StepBacklink},
		"a backlink alone":      {kind0: `{}`, profile: backlink, failed: bridge.StepClaim},
		"a backlink and a hint": {hint: true, profile: backlink, failed: bridge.StepClaim},
		"a sixth claim":         {kind0: `{"alsoKnownAs": ["$ME1", "$ME2", "$ME3", "$ME4", "$ME5", "$ME"]}`, profile: backlink, failed: bridge.StepClaim},
		"no profile":            {kind0: claim, failed: bridge.StepProfile},
		"a broken profile":      {kind0: claim, profile: `{`, failed: bridge.StepProfile},
		"another subject":       {kind0: claim, profile: `{"id": "#other", "sameAs": "$DID"}`, failed: bridge.StepSubject},
		"a neighbour's backlink": {
			kind0: claim, profile: `[{"id": "#me", "controller": "#me"}, {"id": "#other", "sameAs": "$DID"}]`, failed: bridge.StepBacklink,
		},
		"alsoKnownAs is no backlink": {
			kind0: claim, profile: `{"@context": "https://www.w3.org/ns/cid/v1", "id": "#me", "alsoKnownAs": "$DID"}`, failed: bridge.StepBacklink,
		},
		"listed, not for authentication": {kind0: claim, profile: `{"id": "$ME", "verificationMethod": {"id": "#k", $MULTIKEY}}`, failed: bridge.StepKey},
		"a revoked entry vetoes": {
			kind0: claim, failed: bridge.StepKey,
			profile: `{"id": "$ME", "sameAs": "$DID", "verificationMethod": {"id": "#k", $MULTIKEY, "revoked": "2020-01-01T00:00:00Z"}}`,
		},
		"an expired entry vetoes": {
			kind0: claim, failed: bridge.StepKey,
			profile: `{"id": "$ME", "sameAs": "$DID", "authentication": {"id": "#k", $MULTIKEY, "expires": "2020-01-01T00:00:00Z"}}`,
		},
	} {
		t.Run(name, func(t *testing.T) {
			w := newFixture(t)
			w.setProfile(c.profile)
			if c.kind0 != "" {
				w.kind0 = &nostr.Event{Content: w.fill(c.kind0)}
			}
			var tags []nostr.Tag
			if c.hint {
				tags = append(tags, nostr.Tag{"webid", string(w.id)})
			}
			agent, err := w.send(http.MethodGet, "", w.signed("GET", tags...))
			if w.fetches.Load() != 0 {
				t.Error("another host was asked before local facts had been tried")
			}
			if c.proof != "" {
				w.wantIDs(agent, err, w.key.DID(), string(w.id))
			} else {
				w.wantIDs(agent, err, w.key.DID())
			}

			links := testkit.Must(w.auth.Explain(t.Context(), w.key.Public, w.id)).Links
			link := links[len(links)-1]
			if link.WebID != w.id || link.Holds != (c.proof != "") || link.Proof != c.proof || link.Failed != c.failed || link.Holds != (link.Mend == "") {
				t.Errorf("the explanation is %+v", link)
			}
		})
	}
}
