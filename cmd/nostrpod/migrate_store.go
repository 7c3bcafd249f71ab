package main

import (
	"context"
	"errors"
	"fmt"
	"path/filepath"
	"strings"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/server/backup"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/blob"
)

type migrateStoreCmd struct {
	FromBlobs blob.Location `placeholder:"DIR|s3://BUCKET/PREFIX" help:"Where the large files are now, if not in --data."`
	config.Storage
}

func (cmd *migrateStoreCmd) Run(ctx context.Context, c *console) error {
	if cmd.Database == "" && cmd.Blobs == "" && cmd.FromBlobs == "" {
		return errors.New("say where to move the data, with --database, --blobs or both")
	}
	bar, label := progress{console: c}, ""
	moved, err := backup.Move{To: cmd.Storage, FromBlobs: cmd.FromBlobs, Progress: func(step string, done, total int) {
		if step != label {
			bar.end()
			c.say("%s…", step)
			bar, label = c.startProgress(step, unknownTotal), step
		}
		bar.set(done, total)
	}}.Run(ctx)
	bar.end()
	for _, fault := range moved.Faults {
		c.say("fault: %s", fault)
	}
	if err != nil {
		return fmt.Errorf("nothing was moved: %w", err)
	}
	var left []string
	if moved.Rows > 0 {
		c.say("Copied and verified %d rows in %s: pods %d, resources %d, events %d.", moved.Rows, cmd.Database, moved.Pods, moved.Resources, moved.Events)
		left = append(left, filepath.Join(cmd.Data, store.FileName))
	}
	if moved.NewBlobs != "" {
		c.say("Copied and verified %d large files (%s) in %s.", moved.Blobs, bytesize.Readable(moved.BlobBytes), moved.NewBlobs)
		left = append(left, moved.OldBlobs)
	}
	c.say("Start the server with its other settings as before, and in the same environment as this command:\n  nostrpod serve %s", storageFlags(cmd.Storage))
	c.say("No longer needed, and left as it was: %s.", strings.Join(left, " and "))
	return nil
}

// storageFlags returns the flags quoted for a shell. It leaves out database URLs, which
// may hold a password.
func storageFlags(s config.Storage) string {
	quoted := func(text string) string { return "'" + strings.ReplaceAll(text, `'`, `'\''`) + "'" }
	flags := "--data " + quoted(s.Data)
	if s.Blobs != "" {
		flags += " --blobs " + quoted(string(s.Blobs))
	}
	if s.Database != "" {
		flags += " --database <as given here>"
	}
	if s.DatabaseDirect != "" {
		flags += " --database-direct <as given here>"
	}
	return flags
}
