package main

import (
	"context"
	"errors"
	"fmt"
	"io"
	"math"
	"os"
	"path/filepath"

	"github.com/nostrpod/nostrpod/internal/account/archive"
	"github.com/nostrpod/nostrpod/internal/account/moving"
	"github.com/nostrpod/nostrpod/internal/podfs"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
)

type exportCmd struct {
	Name   podfs.Name `arg:"" optional:"" help:"For operators: the pod to export from --data. Without it, your own pod is downloaded from --server."`
	Output string     `short:"o" placeholder:"FILE" help:"Where to save the archive, or - for standard output; by default NAME.nostrpod.tar.gz."`
	Force  bool       `help:"Overwrite the file if it exists."`
	DryRun bool       `help:"Only count what the archive would hold."`
	serverFlags
	ownerFlags
	config.Storage
}

// exporter is an account that can be exported, either from a server or from a data folder.
type exporter interface {
	Count(context.Context) (moving.Counts, error)
	Export(context.Context) (io.ReadCloser, error)
}

func withMoving(ctx context.Context, storage config.Storage, work func(*moving.Service) error) error {
	return withExistingStore(ctx, storage, func(db *store.DB) error { return server.OpenMoving(ctx, db, storage.Blobs, work) })
}

func (cmd *exportCmd) Run(ctx context.Context, c *console) error {
	if cmd.Name != "" {
		return withMoving(ctx, cmd.Storage, func(s *moving.Service) error { return cmd.export(ctx, c, localPod{s, cmd.Name}) })
	}
	owner, err := cmd.owner(ctx, c, cmd.Server)
	if err != nil {
		return err
	}
	return cmd.export(ctx, c, owner)
}

func (cmd *exportCmd) export(ctx context.Context, c *console, from exporter) error {
	if cmd.DryRun {
		counts, err := from.Count(ctx)
		if err == nil {
			c.say("would export %s", counts)
		}
		return err
	}
	if cmd.Output == "-" && isTerminal(c.out) {
		return errors.New("an archive is not for a terminal; name a file with -o")
	}
	stream, err := from.Export(ctx)
	if err != nil {
		return err
	}
	defer stream.Close()
	if cmd.Output == "-" {
		_, counts, err := copyArchive(c, c.out, stream, func(string) error { return nil })
		if err == nil {
			c.say("exported %s", counts)
		}
		return err
	}
	return cmd.save(c, stream)
}

// save writes to a temporary file, and renames it only when it is complete and synced.
func (cmd *exportCmd) save(c *console, stream io.Reader) error {
	file, err := os.CreateTemp(filepath.Dir(cmd.Output), ".nostrpod-export-")
	if err != nil {
		return err
	}
	defer os.Remove(file.Name())
	target := cmd.Output
	changed, counts, err := copyArchive(c, file, stream, func(given string) error {
		if target == "" {
			name, err := podfs.ParseName(given)
			if err != nil {
				return err
			}
			target = moving.FileName(name)
		}
		if info, err := os.Lstat(target); err == nil && !info.Mode().IsRegular() {
			return fmt.Errorf("%s is not a plain file; name one with -o, or give - and redirect", target)
		} else if err == nil && !cmd.Force {
			return fmt.Errorf("%s exists; name another file with -o, or replace it with --force", target)
		}
		return nil
	})
	if err := errors.Join(err, file.Sync(), file.Close()); err != nil {
		return err
	}
	if err := os.Rename(file.Name(), target); err != nil {
		return err
	}
	if c.say("exported %s to %s", counts, target); changed {
		c.say("note: the pod was written to meanwhile; export it again for a copy of one moment")
	}
	return nil
}

// copyArchive parses the archive while it copies it, so that success means that the copy
// is complete. It calls checkName with the pod's name as soon as that is known. changed
// reports that the pod was written to during the export.
func copyArchive(c *console, to io.Writer, stream io.Reader, checkName func(string) error) (changed bool, counts moving.Counts, err error) {
	source, err := archive.Open(io.TeeReader(stream, to))
	if err != nil {
		return false, counts, err
	}
	if err := checkName(source.Manifest().Name); err != nil {
		return false, counts, err
	}
	bar := c.startProgress("exporting", max(source.Manifest().Bytes, 1), inBytes)
	defer bar.end()
	totals, err := source.Read(math.MaxInt64, archive.Visitor{
		Resource: func(r archive.Resource) error {
			counts.Bytes += r.Size
			_, err := io.Copy(bar, r.Body)
			return err
		},
		Event: func([]byte) error { return nil },
	})
	counts.Resources, counts.Events = totals.Resources, totals.Events
	return totals.Changed, counts, err
}

// localPod exports a pod straight from the data folder.
type localPod struct {
	service *moving.Service
	name    podfs.Name
}

func (l localPod) Count(ctx context.Context) (moving.Counts, error) {
	return l.service.Count(ctx, l.name)
}

func (l localPod) Export(ctx context.Context) (io.ReadCloser, error) {
	if _, err := l.service.Accounts.ByName(ctx, l.name); err != nil {
		return nil, err
	}
	r, w := io.Pipe()
	done := make(chan struct{})
	go func() {
		defer close(done)
		defer context.AfterFunc(ctx, func() { w.CloseWithError(context.Cause(ctx)) })()
		w.CloseWithError(l.service.Export(ctx, l.name, w))
	}()
	return exportReader{r, done}, nil
}

// exportReader is a pipe whose Close waits until the writing goroutine has stopped using
// the store.
type exportReader struct {
	*io.PipeReader
	done chan struct{}
}

func (a exportReader) Close() error {
	defer func() { <-a.done }()
	return a.PipeReader.Close()
}
