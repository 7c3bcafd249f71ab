package main

import (
	"context"
	"errors"
	"fmt"

	"github.com/nostrpod/nostrpod/didresolver"
	"github.com/nostrpod/nostrpod/internal/account"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/webid"
)

type migrateCmd struct {
	URL     migrateURLCmd     `cmd:"" name:"url" help:"Move every pod to another public URL or layout. Stop the server first."`
	Store   migrateStoreCmd   `cmd:"" help:"Copy the installation in --data to a new --database, new --blobs or both. Stop the server first."`
	AddKeys migrateAddKeysCmd `cmd:"" help:"Add keys to one profile, or add this server as an issuer to every profile. Removes nothing, and works while the server runs."`
}

// withOffline opens the accounts and pods of a data folder.
func withOffline(ctx context.Context, storage config.Storage, work func(server.Offline) error) error {
	return withExistingStore(ctx, storage, func(db *store.DB) error { return server.OpenOffline(ctx, db, storage.Blobs, work) })
}

type migrateAddKeysCmd struct {
	Name podfs.Name `arg:"" optional:"" help:"The pod; by default all pods."`
	Keys []string   `arg:"" optional:"" sep:"none" help:"Public keys: npub, hex, did:key or JWK."`
	config.Storage
}

func (cmd *migrateAddKeysCmd) Run(ctx context.Context, c *console) error {
	var keys []webid.Key
	for i, text := range cmd.Keys {
		key, err := account.ParseKey(text)
		if err != nil {
			return fmt.Errorf("key %d: %w", i+1, err)
		}
		keys = append(keys, key)
	}
	return withOffline(ctx, cmd.Storage, func(s server.Offline) (err error) {
		accounts := []account.Account{{Name: cmd.Name}}
		if cmd.Name == "" {
			if accounts, err = s.Accounts.Store.All(ctx); err != nil {
				return err
			}
		}
		var failures []error
		for _, a := range accounts {
			if err := s.Accounts.AddKeyAsOperator(ctx, a.Name, keys...); err != nil {
				failures = append(failures, fmt.Errorf("%s: %w", a.Name, err))
			}
		}
		if len(keys) > 0 && failures == nil {
			c.say("The keys open %s. To sign in with a Nostr key, its holder names the pod once: on the sign-in page, or with `nostrpod keys list --account %s`.",
				s.Pods.URL(cmd.Name), cmd.Name)
			failures = append(failures, warnOfOtherPods(ctx, c, s.Accounts, cmd.Name, keys))
		}
		return errors.Join(failures...)
	})
}

// warnOfOtherPods names the keys that cannot sign in to the pod, because a key has only one.
func warnOfOtherPods(ctx context.Context, c *console, accounts *account.Service, name podfs.Name, keys []webid.Key) error {
	for _, key := range keys {
		if x, isNostr := key.Nostr(); isNostr {
			other, err := accounts.ByKey(ctx, x)
			if err != nil {
				return err
			}
			if other != nil && other.Name != name {
				c.say("But %s signs in to %s already, and so cannot sign in to %s. Add a key that has no pod.", didresolver.Key(x).Npub(), other.Name, name)
			}
		}
	}
	return nil
}
