package podfs_test

import (
	"context"
	"fmt"
	"testing"

	"github.com/nbd-wtf/go-nostr"

	"github.com/nostrpod/nostrpod/bridge"
	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/base/readset"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/podfs/resource"
	"github.com/nostrpod/nostrpod/internal/rdf/ns"
	"github.com/nostrpod/nostrpod/internal/testkit"
	"github.com/nostrpod/nostrpod/webid"
)

// racingStore calls afterProof between a write's proof and its transaction, where no client could aim.
type racingStore struct {
	resource.Store
	afterProof func()
}

func (s racingStore) Edit(ctx context.Context, pod string, edit func(context.Context, resource.Editor) error) error {
	return s.Store.Edit(readset.Require(ctx, func(context.Context) error { s.afterProof(); return nil }), pod, edit)
}

type noEvents struct{}

func (noEvents) Latest(context.Context, didresolver.Key, int) (*nostr.Event, error) { return nil, nil }

// racing returns alice's pod for a Nostr key, on a store that calls afterProof.
func (f *fixture) racing(key testkit.Key, afterProof func()) *podfs.FS {
	f.t.Helper()
	pods := testkit.Must(podfs.New(f.t.Context(), podfs.Options{Origin: f.Origin(), Store: racingStore{f.store, afterProof}, Blobs: f.blobs}))
	auth := bridge.New(bridge.Options{
		Index: pods, Profiles: webid.NewLoader(webid.LoaderOptions{Local: pods}), Resolver: didresolver.New(didresolver.Options{Events: noEvents{}}),
	})
	return podfs.NewCore(pods, nil).As("alice", testkit.Must(auth.Signer(f.t.Context(), key.Public)))
}

func TestAWriteIsStoppedByWhatChangesJustBeforeItsTransaction(t *testing.T) {
	t.Parallel()
	f, key := newFixture(t, podfs.Options{}, nil), testkit.NewKey(t)
	f.create("bob", testkit.Must(webid.NostrKey(key.Public)))
	f.put("/team", turtle, "<#all> <"+ns.VCard+"hasMember> <"+string(f.WebID("bob"))+">.")
	f.grant("/private/", "acl:agentGroup <../team#all>", "Write")
	f.grant("/public/", "acl:agent <"+string(f.WebID("bob"))+">", "Write")
	wantCode(t, put(t.Context(), f.racing(key, func() {}), "/private/a", plain, "allowed"), ok)

	leavesGroup := func() { f.put("/team", turtle, "") }
	wantCode(t, put(t.Context(), f.racing(key, leavesGroup), "/private/a", plain, "too late"), "access-denied")
	f.wantContent("/private/a", "allowed")

	losesKey := func() {
		wantCode(t, put(t.Context(), f.AsOwner("bob"), "/profile/card", turtle, `<#me> <`+ns.FOAF+`name> "Bob".`), ok)
	}
	wantCode(t, put(t.Context(), f.racing(key, losesKey), "/public/a", plain, "too late"), "access-denied")
}

func TestAWriteDependsOnlyOnWhatAllowsIt(t *testing.T) {
	t.Parallel()
	f, key := newFixture(t, podfs.Options{}, nil), testkit.NewKey(t)
	for _, name := range []podfs.Name{"stranger", "bob"} {
		f.create(name, testkit.Must(webid.NostrKey(key.Public)))
	}
	f.put("/others", turtle, "<#all> <"+ns.VCard+"hasMember> <did:example:1>.")
	f.put("/private/.acl", turtle, "@prefix acl: <"+ns.ACL+">. [] a acl:Authorization; acl:agentGroup <../others#all>; acl:accessTo <./>; acl:default <./>; acl:mode acl:Write."+
		"[] a acl:Authorization; acl:agent <"+string(f.WebID("bob"))+">; acl:accessTo <./>; acl:default <./>; acl:mode acl:Write.")

	// The stranger's profile lists the key, and the group is looked at first. Both change every time.
	proofs := 0
	fs := f.racing(key, func() {
		proofs++
		change := fmt.Sprintf(`INSERT DATA { <#me> <%snick> "%d" }`, ns.FOAF, proofs)
		wantCode(t, update(t.Context(), f.AsOwner("stranger"), "/profile/card", change), ok)
		wantCode(t, update(t.Context(), f.AsOwner("alice"), "/others", change), ok)
	})
	if wantCode(t, put(t.Context(), fs, "/private/a", plain, "text"), ok); proofs != 1 {
		t.Errorf("the write took %d proofs", proofs)
	}
}
