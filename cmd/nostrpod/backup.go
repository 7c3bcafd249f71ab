package main

import (
	"context"
	"errors"
	"fmt"
	"os"

	"golang.org/x/term"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/server/backup"
	"github.com/nostrpod/nostrpod/internal/server/config"
)

type backupCmd struct {
	File string `arg:"" help:"The tar file to make, or - for stdout."`
	config.Storage
}

func (cmd *backupCmd) Run(ctx context.Context, c *console) (err error) {
	var report *backup.Report
	switch out, isFile := c.out.(*os.File); {
	case cmd.File != "-":
		report, err = backup.ToFile(ctx, cmd.Storage, cmd.File)
	case isFile && term.IsTerminal(int(out.Fd())):
		err = errors.New("a backup is not for a terminal; name a file, or pipe it on")
	default:
		scratch := cmd.Data
		if _, err := os.Stat(scratch); err != nil { // With --database, the data folder may not exist.
			scratch = os.TempDir()
		}
		report, err = backup.Backup(ctx, cmd.Storage, scratch, c.out)
	}
	if err != nil {
		return err
	}
	return c.printReport("Backed up", report, "the backup has everything else")
}

type restoreCmd struct {
	File string `arg:"" help:"The backup to restore, plain or gzipped, or - for stdin."`
	config.Storage
}

func (cmd *restoreCmd) Run(ctx context.Context, c *console) error {
	from := c.in
	if cmd.File != "-" {
		file, err := os.Open(cmd.File)
		if err != nil {
			return err
		}
		defer file.Close()
		from = file
	}
	report, err := backup.Restore(ctx, from, cmd.Storage)
	if err != nil {
		return err
	}
	return c.printReport("Restored and checked", report, "the data was so when it was backed up, and everything else is restored")
}

type checkCmd struct {
	JSON bool `name:"json" help:"Print the report as JSON."`
	config.Storage
}

func (cmd *checkCmd) Run(ctx context.Context, c *console) error {
	report, err := backup.Check(ctx, cmd.Storage)
	if err == nil && cmd.JSON {
		err = c.printJSON(report)
	}
	if err != nil {
		return err
	}
	return c.printReport("Checked", report, "nothing was changed")
}

// printReport prints a report's faults and totals. If there are faults, it returns an
// error that ends with outcome.
func (c *console) printReport(done string, r *backup.Report, outcome string) error {
	for _, fault := range r.Faults {
		c.say("fault: %s", fault)
	}
	c.say("%s: pods %d, resources %d, events %d, large files %d (%s), faults %d.",
		done, r.Pods, r.Resources, r.Events, r.Blobs, bytesize.Readable(r.BlobBytes), r.FaultCount)
	if r.FaultCount > 0 {
		return fmt.Errorf("the data has faults; %s", outcome)
	}
	return nil
}
