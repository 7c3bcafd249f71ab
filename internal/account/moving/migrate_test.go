package moving_test

import (
	"context"
	"maps"
	"net/http"
	"slices"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func migrate(ctx context.Context, t *testing.T, s *servertest.Server, url string, layout podfs.Layout, m moving.Migration) (err error) {
	if m.Progress == nil {
		m.Progress = func(int, int) {}
	}
	withStore(t, s, func(db *store.DB) {
		_, err = server.MigrateURL(ctx, db, testkit.Blobs(t, db.Dir()), server.Address{URL: testkit.Must(origin.Parse(url)), Layout: layout}, m)
	})
	return err
}

func TestMigrateURL(t *testing.T) {
	t.Parallel()
	const url = "https://new.example"
	s := servertest.Start(t)
	alice, bob, friend := join(t, s, "alice"), join(t, s, "bob"), testkit.NewKey(t)
	alice.populate(friend)
	bob.put("private/x", "text/plain", "for Alice")
	bob.put("private/x.acl", "text/turtle", aclPrefix+`<#a> a acl:Authorization; acl:agent </alice/profile/card#me>; acl:accessTo <`+bob.pod+`private/x>; acl:mode acl:Read.`)
	resources, _ := contents(t, alice.export())
	paths := slices.Collect(maps.Keys(resources))
	before := alice.snapshot(paths, friend)

	testkit.WantError(t, migrate(t.Context(), t, s, url, podfs.Subdomains, moving.Migration{}), "stop it first")
	s.Stop()
	testkit.WantError(t, migrate(t.Context(), t, s, s.URL, podfs.Paths, moving.Migration{}), "already")
	testkit.WantError(t, migrate(t.Context(), t, s, url, podfs.SingleUser, moving.Migration{}), "several pods")
	testkit.WantError(t, migrate(t.Context(), t, s, url, podfs.Subdomains, moving.Migration{DryRun: true}), "")
	ctx, interrupt := context.WithCancel(t.Context())
	testkit.WantError(t, migrate(ctx, t, s, url, podfs.Subdomains, moving.Migration{Progress: func(int, int) { interrupt() }}), "canceled")
	s.Restart()
	if unchanged, _ := contents(t, alice.export()); !maps.Equal(unchanged, resources) {
		t.Fatal("a migration that did not happen has changed the pod")
	}

	s.Stop()
	testkit.WantError(t, migrate(t.Context(), t, s, url, podfs.Subdomains, moving.Migration{}), "")
	s.Restart("--url", url, "--subdomains")
	alice.pod = "https://alice.new.example/"
	compare(t, before, alice.snapshot(paths, friend))
	alice.wantIssuers(url)
	s.Do(t, request{URL: "https://bob.new.example/private/x", Key: alice.key}).Want(http.StatusOK, "for Alice")
	s.Do(t, request{URL: "https://bob.new.example/private/x", Key: &friend}).Want(http.StatusForbidden)
	s.Do(t, request{URL: "/.account/api/", Key: alice.key}).Want(http.StatusOK, alice.pod)
}
