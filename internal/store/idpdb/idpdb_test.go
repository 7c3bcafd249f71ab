package idpdb

import (
	"context"
	"errors"
	"strconv"
	"testing"

	"github.com/nostrpod/nostrpod/internal/account/apps"
	"github.com/nostrpod/nostrpod/internal/testkit"
)

func TestConsentsAreBoundedAndOnlyIdleClientsAreDropped(t *testing.T) {
	db, id := New(testkit.OpenStore(t)), apps.IDOfSite("a.example")
	testkit.WantError(t, db.Atomically(t.Context(), func(ctx context.Context) error {
		err := errors.Join(
			db.db.Exec(ctx, `INSERT INTO accounts (name, created_at) VALUES ('alice', 1)`),
			db.SaveApp(ctx, apps.App{Account: "alice", ID: id, Site: "a.example"}),
			db.AddGrant(ctx, apps.Grant{ID: "g", Account: "alice", SignIn: apps.SignIn{App: id}, Client: "granted", Expires: 9}, 1),
			db.AddClient(ctx, "granted", "", "{}", 1),
			db.AddClient(ctx, "script", "alice", "{}", 1),
		)
		for i := range maxConsents + 1 {
			client := strconv.Itoa(i)
			err = errors.Join(err, db.AddClient(ctx, client, "", "{}", 1), db.AddConsent(ctx, apps.Consent{Request: apps.Request{Account: "alice", App: id, Client: client}}))
		}
		for i := range maxIdleClients {
			err = errors.Join(err, db.db.Exec(ctx, `INSERT INTO clients VALUES (?, '{}', NULL, 2)`, "idle"+strconv.Itoa(i)))
		}
		return errors.Join(err, db.AddClient(ctx, "newest", "", "{}", 3))
	}), "")
	for client, want := range map[string]bool{"granted": true, "script": true, "0": false, "1": true, "newest": true} {
		if kept := testkit.Must(db.Client(t.Context(), client)) != nil; kept != want {
			t.Errorf("the client %s is kept: %t", client, kept)
		}
	}
}
