package pod_test

import (
	"testing"

	"github.com/nbd-wtf/go-nostr"
)

func TestWithdrawingAWebIDClaimClosesTheSocket(t *testing.T) {
	t.Parallel()
	s := newSite(t)
	s.alice.patch(card, "solid:inserts { <#me> owl:sameAs <"+s.bob.key.DID()+"> }").Want(204)
	s.Publish(t, s.bob.key.Sign(t, nostr.Event{Content: `{"alsoKnownAs": "` + s.webID + `"}`}))
	linked := s.bob.subscribe(t, "private/")
	s.alice.put("private/1", plain, "").Want(201)
	linked.wantActivity("Add", s.url("private/1"))
	s.Publish(t, s.bob.key.Sign(t, nostr.Event{CreatedAt: nostr.Now() + 1, Content: "{}"}))
	s.alice.put("private/2", plain, "").Want(201)
	linked.wantClosed("subscribe again")
}
