package groups_test

import (
	"net/http"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

// These tests pin gaps that docs/operators/security.md admits. Whoever closes one must correct the page.

// replaceAlicesKey links a new key, and revokes the one whose list the ACL names.
func (w *fixture) replaceAlicesKey() {
	next := testkit.NewKey(w.t)
	w.LinkKey(w.t, "alice", &w.alice, &next)
	w.Do(w.t, request{Method: http.MethodPost, URL: "/.account/api/keys/revoke", Key: &next, Body: `{"key": "` + w.alice.Hex() + `"}`}).Want(204)
}

func TestUndefendedARevokedKeyStillDecidesWhoIsOnItsList(t *testing.T) {
	w, thief := newFixture(t), testkit.NewKey(t)
	w.replaceAlicesKey()
	w.reads(thief, 403)
	w.publish(w.alice, 3, "", p(thief))
	w.reads(thief, 200)
}

func TestUndefendedARevokedKeysOldListCanBeReplayed(t *testing.T) {
	w, bob := newFixture(t), testkit.NewKey(t)
	old := w.publish(w.alice, 3, "", p(bob))
	w.publish(w.alice, 5, "", nostr.Tag{"e", w.publish(w.alice, 3, "").ID})
	w.replaceAlicesKey()
	w.Publish(t, old)
	w.reads(bob, 200)
}

func TestUndefendedAnUnfollowOnAnotherRelayEndsNothing(t *testing.T) {
	w, elsewhere, bob := newFixture(t), servertest.Start(t), testkit.NewKey(t)
	w.publish(w.alice, 3, "", p(bob))
	unfollow := w.sign(w.alice, 3, "")
	elsewhere.Publish(t, unfollow)
	w.reads(bob, 200)
	w.Publish(t, unfollow)
	w.reads(bob, 403)
}
