package client_test

import (
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/client"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/server/servertest"
	"github.com/nostrpod/nostrpod/internal/store/idpdb"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestAnAppIsRemovedByItsSiteOrItsClient(t *testing.T) {
	server, key := servertest.Start(t), testkit.NewKey(t)
	server.SignUp(t, "alice", &key)
	stored := idpdb.New(testkit.OpenStoreIn(t, server.Data))
	for _, site := range []string{"a.example", "b.example", "c.example", "http://localhost:5000", "d.example"} {
		testkit.WantError(t, stored.SaveApp(t.Context(), apps.App{Account: "alice", ID: apps.IDOfSite(site), Client: "one", Site: site}), "")
	}
	owner := client.Owner{Server: testkit.Must(origin.Parse(server.URL)), Signer: testkit.Must(client.ParseSecret(key.Secret)).NIP98("")}
	for _, step := range []struct {
		which string
		left  int
	}{{"a.example", 4}, {"https://b.example/", 3}, {"localhost:5000", 2}, {"one", 0}} {
		testkit.WantError(t, owner.RemoveApps(t.Context(), step.which), "")
		if left := testkit.Must(owner.Overview(t.Context())).Apps; len(left) != step.left {
			t.Errorf("after %s is removed, the apps are %+v", step.which, left)
		}
	}
}
