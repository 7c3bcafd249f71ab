package accessmodel

import (
	"testing"
)

// Each test here is the shortest form of a random sequence that found a fault.

func newScriptedRun(t *testing.T) *run {
	t.Parallel()
	return newRun(t, startCluster(t), 0, &tally{counts: map[string]int{}})
}

// listKey has the first key add another without proof.
func (r *run) listKey(k *key) {
	r.do(r.manage("add", k.id, r.keys[0].signer, postJSON(api+"keys", object{"key": k.public}), always, func(response) { r.model.addKey(k.id) }))
	r.compareProfile()
}

func TestAHeldUploadIsRefusedOnceItsKeyDoesNotSignIn(t *testing.T) {
	r := newScriptedRun(t)
	k := r.newKey()
	token := r.actorThat(func(a *actor) bool { return a.kind == blossomToken && a.via == k.id })
	r.listKey(k)
	r.flipClaim(k)
	r.hold(r.upload(token))
	r.flipClaim(k)
	r.do(r.upload(token))
	r.finishHeld()
}

func TestAKeyThatTheOperatorAddedIsAWayInWhenAnotherIsRevoked(t *testing.T) {
	r := newScriptedRun(t)
	first := r.keys[0]
	r.offer(r.newKey())
	r.compareProfile()
	r.revoke(first, first.signer, false)
}

func TestALastKeyThatSignsInByATwoWayLinkIsRevokedOnlyByForce(t *testing.T) {
	r := newScriptedRun(t)
	first, k := r.keys[0], r.newKey()
	r.listKey(k)
	r.flipClaim(k)
	r.patchAs(first.signer, "authentication", r.model.card.keys[k.id].name)
	r.patchAs(first.signer, "sameAs", k.nostr.DID())
	r.revoke(first, k.signer, true)
	r.compareProfile()
	r.revoke(k, k.signer, false)
}

// patchAs adds a value to a member of the profile, or takes it out.
func (r *run) patchAs(by *actor, member, value string) {
	p, update := r.toggled(member, value)
	r.do(r.writeProfileAs(by, "edit", update, p, update, false))
	r.compareProfile()
}
