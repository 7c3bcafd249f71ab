package main

import (
	"cmp"
	"context"
	"errors"
	"fmt"
	"io"
	"os"
	"path/filepath"
	"time"

	"github.com/nostrpod/nostrpod/internal/base/bytesize"
	"github.com/nostrpod/nostrpod/internal/httpx/origin"
	"github.com/nostrpod/nostrpod/internal/nostr/eventio"
	"github.com/nostrpod/nostrpod/internal/nostr/relayclient"
	"github.com/nostrpod/nostrpod/internal/server"
	"github.com/nostrpod/nostrpod/internal/server/config"
	"github.com/nostrpod/nostrpod/internal/store"
	"github.com/nostrpod/nostrpod/internal/store/eventdb"
)

type eventsCmd struct {
	Import eventsImportCmd `cmd:"" help:"Verify and store events from JSONL, as strfry and nak write it."`
	Export eventsExportCmd `cmd:"" help:"Print events as JSONL, newest first, private messages included."`
	Sync   eventsSyncCmd   `cmd:"" help:"Exchange the events that differ with another relay (NIP-77)."`
}

// ingestFlags are the server's settings that also apply to events that a command stores.
type ingestFlags struct {
	config.Storage
	URL          origin.Origin `setting:"" name:"url" placeholder:"ORIGIN" help:"The server's public URL. Requests to vanish (NIP-62) that name it are obeyed."`
	MaxMessage   bytesize.Size `setting:"" default:"512KiB" help:"Largest event to accept."`
	MaxEventLead config.Age    `setting:"" default:"15m" placeholder:"TIME" help:"Refuse events dated further in the future than this; 0 for no limit."`
	Search       config.Switch `setting:"" default:"on" placeholder:"on|off" help:"Add the events to the search index."`
	JSON         bool          `help:"Print the counts as JSON."`
}

func (f *ingestFlags) limits() eventio.Limits {
	return eventio.Limits{Size: int(f.MaxMessage), Lead: time.Duration(f.MaxEventLead)}
}

// withEventStore opens the event store for work, and then updates the search index. It
// creates the data folder if needed, because events are often imported from another relay
// before the server's first start.
func (f *ingestFlags) withEventStore(ctx context.Context, c *console, work func(*eventdb.Store) error) error {
	_, statErr := os.Stat(filepath.Join(f.Data, store.FileName))
	db, err := server.OpenStore(ctx, f.Storage)
	if err != nil {
		return err
	}
	if statErr != nil && !db.Shared() {
		c.say("made a new data folder in %s; name another with --data", db.Dir())
	}
	events := eventdb.ForRelay(db, f.URL.HasRelayAt)
	if err = work(events); err == nil && f.Search.On {
		err = indexWords(ctx, c, events)
	}
	return errors.Join(err, db.Close())
}

// indexWords updates the search index, so that the server's first search does not wait for
// it.
func indexWords(ctx context.Context, c *console, events *eventdb.Store) (err error) {
	bar := c.startProgress("indexing for search", unknownTotal)
	defer bar.end()
	for more := true; more && err == nil; {
		more, err = events.IndexWords(ctx)
	}
	return err
}

// printCounts prints the counts even after an error, because the events counted so far
// were stored.
func (f *ingestFlags) printCounts(c *console, counts fmt.Stringer, err error) error {
	if f.JSON {
		return errors.Join(err, c.printJSON(counts))
	}
	c.say("%s", counts)
	return err
}

type eventsImportCmd struct {
	File string `arg:"" optional:"" default:"-" help:"A file with one event per line, plain or compressed with gzip or Zstandard; by default standard input."`
	ingestFlags
}

func (cmd *eventsImportCmd) Run(ctx context.Context, c *console) error {
	source, size, err := cmd.open(c)
	if err != nil {
		return err
	}
	defer source.Close()
	var tally eventio.Tally
	var firstErr error
	err = cmd.withEventStore(ctx, c, func(events *eventdb.Store) (err error) {
		bar := c.startProgress("importing", size, inBytes)
		defer bar.end()
		importer := eventio.Importer{Store: events, Limits: cmd.limits(), BadLine: func(number int, cause error) {
			cause = fmt.Errorf("line %d: %w", number, cause)
			firstErr = cmp.Or(firstErr, cause)
			bar.say("%v", cause)
		}}
		tally, err = importer.Import(ctx, io.TeeReader(source, bar))
		return err
	})
	switch {
	case err != nil:
	case firstErr != nil:
		err = fmt.Errorf("bad lines were left out, first %w", firstErr)
	case tally == eventio.Tally{}:
		c.say("warning: the input is empty")
	}
	return cmd.printCounts(c, tally, err)
}

func (cmd *eventsImportCmd) open(c *console) (source io.ReadCloser, size int64, err error) {
	if cmd.File == "-" {
		if _, interactive := c.terminal(); interactive {
			return nil, 0, errors.New("name a JSONL file, or pipe one in")
		}
		return io.NopCloser(c.in), unknownTotal, nil
	}
	info, err := os.Stat(cmd.File)
	if err != nil {
		return nil, 0, err
	}
	if info.IsDir() {
		return nil, 0, fmt.Errorf("%s is a folder; name a JSONL file", cmd.File)
	}
	if size = info.Size(); size == 0 { // A named pipe reports a size of zero.
		size = unknownTotal
	}
	source, err = os.Open(cmd.File)
	return source, size, err
}

type eventsExportCmd struct {
	Filter eventio.Filter `placeholder:"JSON" help:"Only the events that match this NIP-01 filter."`
	config.Storage
}

func (cmd *eventsExportCmd) Run(ctx context.Context, c *console) error {
	return withExistingStore(ctx, cmd.Storage, func(db *store.DB) error {
		// Read from one snapshot. Otherwise an event that is replaced during the export
		// could be missed in both its versions.
		return db.Read(ctx, func(ctx context.Context) error {
			bar := progress{console: c}
			if !isTerminal(c.out) {
				bar = c.startProgress("exporting", unknownTotal, inBytes)
			}
			count, err := eventio.Export(ctx, eventdb.New(db), cmd.Filter, io.MultiWriter(c.out, bar))
			if bar.end(); err == nil {
				c.say("%d exported", count)
			}
			return err
		})
	})
}

type eventsSyncCmd struct {
	Relay     config.RelayURL `arg:"" name:"relay" help:"The other relay, such as wss://relay.example.com."`
	Direction string          `default:"down" enum:"down,up,both" placeholder:"down|up|both" help:"Fetch what is missing here (the default), send what is missing there, or both."`
	Filter    eventio.Filter  `placeholder:"JSON" help:"Only the events that match this NIP-01 filter."`
	Private   bool            `help:"Send private messages (kinds 4 and 1059) too."`
	DryRun    bool            `help:"Only count the differences."`
	ingestFlags
}

func (cmd *eventsSyncCmd) Run(ctx context.Context, c *console) error {
	conn, err := relayclient.Dial(ctx, string(cmd.Relay))
	if err != nil {
		return err
	}
	defer conn.Close()
	var report eventio.Report
	sync := func(events *eventdb.Store) (err error) {
		bar := c.startProgress("syncing", unknownTotal)
		defer bar.end()
		report, err = eventio.Syncer{
			Store: events, Relay: conn, Filter: cmd.Filter, Limits: cmd.limits(), Private: cmd.Private, DryRun: cmd.DryRun,
			Download: cmd.Direction != "up", Upload: cmd.Direction != "down",
			Progress: bar.set, Failed: func(id string, cause error) { bar.say("event %s: %v", id, cause) },
		}.Sync(ctx)
		return err
	}
	if cmd.Direction == "up" || cmd.DryRun {
		err = withExistingStore(ctx, cmd.Storage, func(db *store.DB) error { return sync(eventdb.New(db)) })
	} else {
		err = cmd.withEventStore(ctx, c, sync)
	}
	if err != nil && report == (eventio.Report{}) {
		return err
	}
	if err == nil && report.Failures() > 0 {
		err = errors.New("the events named above could not be moved; all others were")
	}
	return cmd.printCounts(c, report, err)
}
