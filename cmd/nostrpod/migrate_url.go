package main

import (
	"context"
	"fmt"

	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
)

type migrateURLCmd struct {
	To     origin.Origin `arg:"" name:"origin" help:"The new public origin, such as https://example.org."`
	Layout string        `default:"same" enum:"same,paths,subdomains,single-user" placeholder:"paths|subdomains|single-user" help:"How pods are laid out under the new URL; by default as before."`
	DryRun bool          `help:"Only count what would be rewritten."`
	JSON   bool          `name:"json" help:"Print the outcome as JSON."`
	config.Storage
}

func (cmd *migrateURLCmd) Run(ctx context.Context, c *console) error {
	return withExistingStore(ctx, cmd.Storage, func(db *store.DB) error {
		from, err := server.RecordedAddress(ctx, db)
		if err != nil {
			return err
		}
		to := server.Address{URL: cmd.To, Layout: from.Layout}
		for layout, name := range server.LayoutNames {
			if name == cmd.Layout {
				to.Layout = layout
			}
		}
		bar := c.startProgress("moving pods", unknownTotal)
		report, err := server.MigrateURL(ctx, db, cmd.Blobs, to, moving.Migration{DryRun: cmd.DryRun, Progress: bar.set})
		if bar.end(); err != nil {
			return fmt.Errorf("nothing was moved: %w", err)
		}
		if cmd.JSON {
			return c.printJSON(report)
		}
		c.say("%s %d pods from %s to %s; %d of %d resources rewritten",
			dryRunVerb(cmd.DryRun, "move", "moved"), report.Pods, from, to, report.Rewritten, report.Resources)
		c.sayNotes(append(report.Notes, "every WebID changes: apps must sign in again, and `nostrpod link` puts the new one in a Nostr profile"))
		if from.URL.Host() != to.URL.Host() {
			c.say("note: passkeys work only under the host name that they were made for")
		}
		return nil
	})
}
